//! Counts a Representation's segments against the limits, before any URL is built.

use std::rc::Rc;
use std::time::Duration;

use super::addressing::Level;
use super::builder::Reader;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{Clock, Timeline};
use super::xml::Element;
use crate::manifest::diagnostic::Fault;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::{limits, url};

pub enum Segments<'a> {
    Template {
        media: Template,
        index: Option<Template>,
        timeline: Timeline,
        /// Whether a SegmentTimeline gave the times.
        listed: bool,
    },
    List {
        level: Rc<Level<'a>>,
        timeline: Option<Timeline>,
        duration: Duration,
    },
    /// A whole file, and perhaps an index that divides it.
    File(Box<Sequence>),
}

/// Why a Representation's segments cannot be listed, and the remedy.
pub struct Unordered(pub &'static str);

type Planned<'a> = Result<Result<Segments<'a>, Unordered>, Fault>;

pub struct Planner<'p, 'a, 'b> {
    pub representation: &'p Element,
    pub scope: &'p Scope<'a>,
    pub clock: Clock,
    pub reader: &'p mut Reader<'b>,
}

impl<'a> Planner<'_, 'a, '_> {
    pub fn init(&mut self) -> Result<Option<Reference>, Fault> {
        for level in &self.scope.addressing.0 {
            if level.element.get("initialization").is_some() {
                let template = Template::new(level.element, "initialization", self.representation)?;
                let url = template.expand(self.clock.first_number, self.clock.offset);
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

    pub fn template(&mut self, element: &Element) -> Planned<'a> {
        let addressing = &self.scope.addressing;
        if element.url("media")?.is_some_and(|url| url.contains("$SubNumber")) {
            return Ok(Err(Unordered("$SubNumber$ is not read; use whole segments")));
        }
        let media = Template::new(element, "media", self.representation)?;
        self.clock.may_overrun &= media.varies();
        let index = addressing.template("index", self.representation)?;
        let timeline = match (addressing.timeline(), addressing.ticks()?) {
            (Some(entries), _) => self.listed(entries)?,
            (None, Some(..1.0)) => {
                let message = "SegmentTemplate@duration is under one tick; give the real one";
                return Err(element.fault(message));
            }
            (None, Some(ticks)) => Timeline::uniform(&self.clock, ticks, element)?,
            // With neither there is a single segment (§5.3.9.2.1).
            (None, None) => {
                let length = self.clock.length.unwrap_or_default().as_secs_f64();
                let single = Clock {
                    last_number: Some(self.clock.first_number),
                    length: None,
                    ..self.clock
                };
                Timeline::uniform(&single, length * single.timescale as f64, element)?
            }
        };
        let Some(timeline) = timeline else {
            return Ok(Err(Unordered(if self.reader.outline.live {
                "the time of day decides which segments exist; list them in a SegmentTimeline"
            } else {
                "nothing says how long its Period is; give the Period a duration"
            })));
        };
        for template in [Some(&media), index.as_ref()].into_iter().flatten() {
            let length = self.scope.base.len() + template.max_length();
            self.reader.budget.urls(timeline.count.max(1), length)?;
        }
        Ok(Ok(Segments::Template {
            media,
            index,
            timeline,
            listed: addressing.timeline().is_some(),
        }))
    }

    pub fn list(&mut self, level: &Rc<Level<'a>>) -> Result<Segments<'a>, Fault> {
        let addressing = &self.scope.addressing;
        limits::check_segment_count(level.urls.len() as u64, level.element.line)?;
        for entry in &level.urls {
            let length = self.scope.base.len() + entry.get("media").map_or(0, str::len);
            self.reader.budget.urls(1, length)?;
        }
        let ticks = addressing.ticks()?.unwrap_or_default();
        let timeline = addressing.timeline().map(|entries| self.listed(entries));
        Ok(Segments::List {
            level: level.clone(),
            timeline: timeline.transpose()?.flatten(),
            duration: self.clock.duration(ticks as u64),
        })
    }

    pub fn file(&mut self, duration: Duration) -> Planned<'a> {
        let Scope { base, addressing, .. } = self.scope;
        if !self.scope.has_base_url || url::without_query(base).ends_with('/') {
            return Ok(Err(Unordered(
                "it names no media; give it a SegmentTemplate, a SegmentList or a file's BaseURL",
            )));
        }
        let at = addressing.with("indexRange");
        let mut index = at.map_or(Ok(None), |at| at.range("indexRange"))?;
        if let Some(element) = addressing.0.iter().find_map(|level| level.index) {
            match element.url("sourceURL")? {
                Some(url) => self.reader.asset(base, url, element.line)?,
                None => index = index.or(element.range("range")?),
            }
        }
        let file = Item {
            media: self.reference("", self.representation.line)?,
            init: None,
            gap: false,
            duration,
        };
        Ok(Ok(Segments::File(Box::new(Sequence {
            items: vec![file],
            index,
            ..Sequence::default()
        }))))
    }

    fn listed(&mut self, entries: &[&Element]) -> Result<Option<Timeline>, Fault> {
        // Each Representation that shares a timeline reads it again, even if it yields nothing.
        const ENTRY_BYTES: u64 = 64;
        (self.reader.budget).text(entries.len() as u64 * ENTRY_BYTES)?;
        Timeline::listed(&self.clock, entries)
    }

    fn reference(&mut self, url: &str, line: u32) -> Result<Reference, Fault> {
        self.reader.reference(&self.scope.base, url, line)
    }
}
