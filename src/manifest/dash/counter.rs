//! Counts a Representation's segments against the limits, before their URLs are built.

use std::ops::Range;
use std::rc::Rc;
use std::time::Duration;

use super::addressing::SegmentElement;
use super::builder::OutlineBuilder;
use super::failover::FailoverSpans;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{Timeline, Timing};
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::Reference;
use crate::manifest::{limits, url};

/// How many bytes of text one `S` element counts as, each time it is read. Every Representation
/// that shares a SegmentTimeline reads it again, which takes time even if it gives no segments.
const TIMELINE_ENTRY_BYTES: u64 = 64;

/// The outcome of counting one Representation's segments.
pub enum CountResult<'a> {
    Ordered(SegmentSource<'a>),
    /// The MPD alone does not give the segments. Holds the cause and the remedy, for a warning.
    Unordered(&'static str),
}

/// What a Representation's segment URLs are built from.
pub enum SegmentSource<'a> {
    Template(TemplateSegments),
    List(ListSegments<'a>),
    File(SingleFile),
}

/// Segments given by a SegmentTemplate.
pub struct TemplateSegments {
    pub media: Template,
    /// Gives each segment's separate index file.
    pub index: Option<Template>,
    pub timeline: Timeline,
    /// Whether the times come from a SegmentTimeline, and not from `@duration`.
    pub has_segment_timeline: bool,
}

/// Segments given by a SegmentList.
pub struct ListSegments<'a> {
    pub list: Rc<SegmentElement<'a>>,
    pub timeline: Option<Timeline>,
    /// The duration of each segment that `timeline` does not cover.
    pub default_ticks: u64,
}

/// A Representation that is one file, named by its BaseURL.
pub struct SingleFile {
    pub media: Reference,
    pub duration: Duration,
    /// The bytes of the file that hold its segment index.
    pub index: Option<Range<u64>>,
}

/// Reads one Representation's addressing, and adds its segments to the title's usage.
pub struct SegmentCounter<'c, 'xml, 'usage> {
    pub representation: &'c Element,
    pub scope: &'c Scope<'xml>,
    pub timing: Timing,
    pub builder: &'c mut OutlineBuilder<'usage>,
}

impl<'xml> SegmentCounter<'_, 'xml, '_> {
    /// The init segment, from the innermost element that names one.
    pub fn init_segment(&mut self) -> Result<Option<Reference>, Diagnostic> {
        for segment_element in &self.scope.addressing.elements {
            let element = segment_element.element;
            if element.attribute("initialization").is_some() {
                let template = Template::new(element, "initialization", self.representation)?;
                let url = template.expand(self.timing.first_number, self.timing.period_start);
                return self.reference(&url, template.line).map(Some);
            }
            if let Some(init) = segment_element.init {
                let url = init.url("sourceURL")?.unwrap_or_default();
                let range = init.range("range")?;
                let reference = self.reference(url, init.line)?;
                return Ok(Some(Reference { range, ..reference }));
            }
        }
        Ok(None)
    }

    /// Counts the media segments. A Representation that is one file lasts for `period_length`.
    pub fn count(&mut self, period_length: Duration) -> Result<CountResult<'xml>, Diagnostic> {
        match self.scope.addressing.source() {
            Some(source) if source.name() == "SegmentTemplate" => {
                self.count_template(source.element)
            }
            Some(source) if source.name() == "SegmentList" => self.count_list(source),
            _ => self.count_file(period_length),
        }
    }

    fn count_template(&mut self, element: &Element) -> Result<CountResult<'xml>, Diagnostic> {
        let media = Template::new(element, "media", self.representation)?;
        let index = self.scope.addressing.template("index", self.representation)?;
        if media.has_sub_number() {
            self.add_patterns(&media, index.as_ref())?;
            return Ok(CountResult::Unordered("$SubNumber$ is not read; use whole segments"));
        }
        if !media.varies_by_segment() {
            self.timing.may_overrun = false;
        }

        let Some(timeline) = self.template_timeline(element)? else {
            let reason = if self.builder.outline.live {
                "the time of day decides which segments exist; list them in a SegmentTimeline"
            } else {
                "nothing says how long its Period is; give the Period a duration"
            };
            self.add_patterns(&media, index.as_ref())?;
            return Ok(CountResult::Unordered(reason));
        };

        self.count_template_urls(&media, &timeline)?;
        if let Some(index) = &index {
            self.count_template_urls(index, &timeline)?;
        }

        let has_segment_timeline = self.scope.addressing.timeline().is_some();
        let segments = TemplateSegments { media, index, timeline, has_segment_timeline };
        Ok(CountResult::Ordered(SegmentSource::Template(segments)))
    }

    /// Records the templates of segments that cannot be listed, so that their files are served.
    fn add_patterns(
        &mut self,
        media: &Template,
        index: Option<&Template>,
    ) -> Result<(), Diagnostic> {
        for template in std::iter::once(media).chain(index) {
            self.builder.add_pattern(&self.scope.base, &template.pattern(), template.line)?;
        }
        Ok(())
    }

    /// The times at which segments may be absent.
    pub fn failover_spans(&mut self) -> Result<FailoverSpans, Diagnostic> {
        let entries = self.scope.addressing.failover();
        self.builder.usage.add_text_bytes(entries.len() as u64 * TIMELINE_ENTRY_BYTES)?;
        Ok(FailoverSpans::new(entries))
    }

    /// The timeline of a SegmentTemplate. `None` if nothing says where its segments end.
    fn template_timeline(&mut self, element: &Element) -> Result<Option<Timeline>, Diagnostic> {
        let duration_ticks = self.scope.addressing.duration_ticks()?;
        if let Some(entries) = self.scope.addressing.timeline() {
            return self.read_timeline(entries);
        }

        match duration_ticks {
            Some(ticks) if ticks < 1.0 => {
                let message = "SegmentTemplate@duration is under one tick; give the real one";
                Err(element.diagnostic(message))
            }
            Some(ticks) => Timeline::uniform(&self.timing, ticks, element),
            // With no SegmentTimeline and no duration, there is a single segment (§5.3.9.2.1).
            None => Timeline::single(&self.timing, element),
        }
    }

    fn count_template_urls(
        &mut self,
        template: &Template,
        timeline: &Timeline,
    ) -> Result<(), Diagnostic> {
        let length = self.scope.base.len() + template.max_length();
        self.builder.usage.add_urls(timeline.count.max(1), length)
    }

    fn count_list(
        &mut self,
        list: &Rc<SegmentElement<'xml>>,
    ) -> Result<CountResult<'xml>, Diagnostic> {
        limits::check_segment_count(list.urls.len() as u64, list.element.line)?;
        for entry in &list.urls {
            let length = self.scope.base.len() + entry.attribute("media").map_or(0, str::len);
            self.builder.usage.add_urls(1, length)?;
        }

        let ticks = self.scope.addressing.duration_ticks()?.unwrap_or_default();
        let timeline = match self.scope.addressing.timeline() {
            Some(entries) => self.read_timeline(entries)?,
            None => None,
        };

        let segments = ListSegments { list: list.clone(), timeline, default_ticks: ticks as u64 };
        Ok(CountResult::Ordered(SegmentSource::List(segments)))
    }

    fn count_file(&mut self, duration: Duration) -> Result<CountResult<'xml>, Diagnostic> {
        let Scope { base, has_base_url, addressing, .. } = self.scope;
        let names_a_file = *has_base_url && !url::without_query(base).ends_with('/');
        if !names_a_file {
            return Ok(CountResult::Unordered(
                "it names no media; give it a SegmentTemplate, a SegmentList or a file's BaseURL",
            ));
        }

        let mut index = match addressing.element_with("indexRange") {
            Some(element) => element.range("indexRange")?,
            None => None,
        };
        if let Some(element) = addressing.representation_index()
            && element.attribute("sourceURL").is_none()
        {
            index = index.or(element.range("range")?);
        }

        // An empty reference resolves to the base URL itself.
        let media = self.reference("", self.representation.line)?;
        Ok(CountResult::Ordered(SegmentSource::File(SingleFile { media, duration, index })))
    }

    fn read_timeline(&mut self, entries: &[&Element]) -> Result<Option<Timeline>, Diagnostic> {
        self.builder.usage.add_text_bytes(entries.len() as u64 * TIMELINE_ENTRY_BYTES)?;
        Timeline::from_entries(&self.timing, entries)
    }

    fn reference(&mut self, url: &str, line: u32) -> Result<Reference, Diagnostic> {
        self.builder.reference(&self.scope.base, url, line)
    }
}
