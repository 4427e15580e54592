//! Counts a Representation's segments against the limits, before any URL is built.

use std::rc::Rc;
use std::time::Duration;

use super::addressing::SegmentElement;
use super::builder::OutlineBuilder;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{Timeline, Timing};
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::{limits, url};

pub enum SegmentSource<'a> {
    Template {
        media: Template,
        index: Option<Template>,
        timeline: Timeline,
        /// Whether a SegmentTimeline gave the times.
        listed: bool,
    },
    List {
        level: Rc<SegmentElement<'a>>,
        timeline: Option<Timeline>,
        duration: Duration,
    },
    /// A whole file, and perhaps an index that divides it.
    File(Box<Sequence>),
}

/// Why a Representation's segments cannot be listed, and the remedy.
pub struct UnorderedReason(pub &'static str);

type CountResult<'a> = Result<Result<SegmentSource<'a>, UnorderedReason>, Diagnostic>;

pub struct SegmentCounter<'p, 'a, 'b> {
    pub representation: &'p Element,
    pub scope: &'p Scope<'a>,
    pub timing: Timing,
    pub builder: &'p mut OutlineBuilder<'b>,
}

impl<'a> SegmentCounter<'_, 'a, '_> {
    pub fn init(&mut self) -> Result<Option<Reference>, Diagnostic> {
        for level in &self.scope.addressing.0 {
            if level.element.attribute("initialization").is_some() {
                let template = Template::new(level.element, "initialization", self.representation)?;
                let url = template.expand(self.timing.first_number, self.timing.offset);
                return self.reference(&url, template.line).map(Some);
            } else if let Some(init) = level.init {
                let url = init.url("sourceURL")?.unwrap_or_default();
                let range = init.range("range")?;
                let init = self.reference(url, init.line)?;
                return Ok(Some(Reference { range, ..init }));
            }
        }
        Ok(None)
    }

    pub fn template(&mut self, element: &Element) -> CountResult<'a> {
        let addressing = &self.scope.addressing;
        if element.url("media")?.is_some_and(|url| url.contains("$SubNumber")) {
            return Ok(Err(UnorderedReason("$SubNumber$ is not read; use whole segments")));
        }
        let media = Template::new(element, "media", self.representation)?;
        self.timing.may_overrun &= media.varies_by_segment();
        let index = addressing.template("index", self.representation)?;
        let timeline = match (addressing.timeline(), addressing.duration_ticks()?) {
            (Some(entries), _) => self.read_timeline(entries)?,
            (None, Some(..1.0)) => {
                let message = "SegmentTemplate@duration is under one tick; give the real one";
                return Err(element.diagnostic(message));
            }
            (None, Some(ticks)) => Timeline::uniform(&self.timing, ticks, element)?,
            // With neither there is a single segment (§5.3.9.2.1).
            (None, None) => {
                let length = self.timing.length.unwrap_or_default().as_secs_f64();
                let single = Timing {
                    last_number: Some(self.timing.first_number),
                    length: None,
                    ..self.timing
                };
                Timeline::uniform(&single, length * single.timescale as f64, element)?
            }
        };
        let Some(timeline) = timeline else {
            return Ok(Err(UnorderedReason(if self.builder.outline.live {
                "the time of day decides which segments exist; list them in a SegmentTimeline"
            } else {
                "nothing says how long its Period is; give the Period a duration"
            })));
        };
        for template in [Some(&media), index.as_ref()].into_iter().flatten() {
            let length = self.scope.base.len() + template.max_length();
            self.builder.usage.add_urls(timeline.count.max(1), length)?;
        }
        Ok(Ok(SegmentSource::Template {
            media,
            index,
            timeline,
            listed: addressing.timeline().is_some(),
        }))
    }

    pub fn list(
        &mut self,
        level: &Rc<SegmentElement<'a>>,
    ) -> Result<SegmentSource<'a>, Diagnostic> {
        let addressing = &self.scope.addressing;
        limits::check_segment_count(level.urls.len() as u64, level.element.line)?;
        for entry in &level.urls {
            let length = self.scope.base.len() + entry.attribute("media").map_or(0, str::len);
            self.builder.usage.add_urls(1, length)?;
        }
        let ticks = addressing.duration_ticks()?.unwrap_or_default();
        let timeline = addressing.timeline().map(|entries| self.read_timeline(entries));
        Ok(SegmentSource::List {
            level: level.clone(),
            timeline: timeline.transpose()?.flatten(),
            duration: self.timing.duration(ticks as u64),
        })
    }

    pub fn file(&mut self, duration: Duration) -> CountResult<'a> {
        let Scope { base, addressing, .. } = self.scope;
        if !self.scope.has_base_url || url::without_query(base).ends_with('/') {
            return Ok(Err(UnorderedReason(
                "it names no media; give it a SegmentTemplate, a SegmentList or a file's BaseURL",
            )));
        }
        let at = addressing.element_with("indexRange");
        let mut index = at.map_or(Ok(None), |at| at.range("indexRange"))?;
        if let Some(element) = addressing.0.iter().find_map(|level| level.index) {
            match element.url("sourceURL")? {
                Some(url) => self.builder.add_asset(base, url, element.line)?,
                None => index = index.or(element.range("range")?),
            }
        }
        let file = Item {
            media: self.reference("", self.representation.line)?,
            init: None,
            gap: false,
            duration,
        };
        Ok(Ok(SegmentSource::File(Box::new(Sequence {
            items: vec![file],
            index,
            ..Sequence::default()
        }))))
    }

    fn read_timeline(&mut self, entries: &[&Element]) -> Result<Option<Timeline>, Diagnostic> {
        // Each Representation that shares a timeline reads it again, even if it yields nothing.
        const ENTRY_BYTES: u64 = 64;
        (self.builder.usage).add_text_bytes(entries.len() as u64 * ENTRY_BYTES)?;
        Timeline::from_entries(&self.timing, entries)
    }

    fn reference(&mut self, url: &str, line: u32) -> Result<Reference, Diagnostic> {
        self.builder.reference(&self.scope.base, url, line)
    }
}
