//! Turns one Representation into a list of segment URLs, in two steps: count, then expand.

use std::sync::Arc;
use std::time::Duration;

use super::builder::OutlineBuilder;
use super::counter::{
    CountResult, ListSegments, SegmentCounter, SegmentSource, SingleFile, TemplateSegments,
};
use super::period::Period;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{SegmentTiming, Timeline, Timing};
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::url;

/// A Representation whose segments are within the limits, but whose URLs are not yet built.
pub struct CountedRepresentation<'a> {
    /// The id of its track.
    id: String,
    /// The URL that its segments' URLs are relative to.
    base: String,
    timing: Timing,
    init: Option<Arc<Reference>>,
    source: SegmentSource<'a>,
}

impl<'a> CountedRepresentation<'a> {
    /// Counts the segments. Warns and returns `None` if the MPD alone does not give them.
    pub fn new(
        id: String,
        representation: &Element,
        scope: Scope<'a>,
        period: &Period,
        builder: &mut OutlineBuilder,
    ) -> Result<Option<Self>, Diagnostic> {
        let timing = scope.addressing.timing(period, builder.outline.live)?;
        let mut counter = SegmentCounter { representation, scope: &scope, timing, builder };
        let init = counter.init_segment()?;

        match counter.count(period.length.unwrap_or_default())? {
            CountResult::Ordered(source) => {
                let init = init.map(Arc::new);
                Ok(Some(Self { id, base: scope.base, timing, init, source }))
            }
            CountResult::Unordered(reason) => {
                let message = format!("Representation {id} is served but not ordered: {reason}");
                builder.warn(representation.diagnostic(message));
                builder.outline.assets.extend(init);
                Ok(None)
            }
        }
    }

    /// Builds the URL of every segment.
    pub fn expand(self, builder: &mut OutlineBuilder) -> Result<Sequence, Diagnostic> {
        let mut sequence = match &self.source {
            SegmentSource::Template(segments) => self.expand_template(segments, builder),
            SegmentSource::List(segments) => self.expand_list(segments, builder)?,
            SegmentSource::File(file) => self.expand_file(file),
        };

        let count = (sequence.items.len() + sequence.tail_expected) as u64;
        let next_number = self.timing.first_number.saturating_add(count);
        sequence.edge = self.segment_timeline_end().unwrap_or(next_number);
        sequence.first_number = self.timing.first_number;
        sequence.id = Some(self.id);
        Ok(sequence)
    }

    fn expand_template(
        &self,
        segments: &TemplateSegments,
        builder: &mut OutlineBuilder,
    ) -> Sequence {
        let timeline = &segments.timeline;
        let mut items = Vec::new();
        for segment in timeline.segments() {
            let media = self.template_reference(&segments.media, segment);
            items.push(self.item(media, self.timing.duration(segment.ticks)));

            if let Some(index) = &segments.index {
                builder.outline.assets.push(self.template_reference(index, segment));
            }
        }

        let tail = items.split_off(timeline.required as usize);
        let tail_expected = (timeline.expected - timeline.required) as usize;
        Sequence { items, tail, tail_expected, ..Sequence::default() }
    }

    fn expand_list(
        &self,
        segments: &ListSegments,
        builder: &mut OutlineBuilder,
    ) -> Result<Sequence, Diagnostic> {
        let mut timings = segments.timeline.iter().flat_map(Timeline::segments);
        let mut items = Vec::new();
        for entry in &segments.list.urls {
            let media = Reference {
                url: url::join(&self.base, entry.url("media")?.unwrap_or_default()),
                range: entry.range("mediaRange")?,
                line: entry.line,
            };
            let duration = match timings.next() {
                Some(segment) => self.timing.duration(segment.ticks),
                None => segments.default_duration,
            };
            items.push(self.item(media, duration));

            if let Some(index) = entry.url("index")? {
                builder.add_asset(&self.base, index, entry.line)?;
            }
        }
        Ok(Sequence { items, ..Sequence::default() })
    }

    fn expand_file(&self, file: &SingleFile) -> Sequence {
        let mut item = self.item(file.media.clone(), file.duration);

        // A file with no index is sent whole. If it contains its init segment, it needs no other.
        let contains_init = self.init.as_ref().is_some_and(|init| init.url == self.base);
        if file.index.is_none() && contains_init {
            item.init = None;
        }
        Sequence { items: vec![item], index: file.index.clone(), ..Sequence::default() }
    }

    /// The tick at which the SegmentTimeline ends, if the Representation has one.
    fn segment_timeline_end(&self) -> Option<u64> {
        match &self.source {
            SegmentSource::Template(segments) if segments.has_segment_timeline => {
                Some(segments.timeline.end)
            }
            SegmentSource::List(ListSegments { timeline: Some(timeline), .. }) => {
                Some(timeline.end)
            }
            _ => None,
        }
    }

    fn template_reference(&self, template: &Template, segment: SegmentTiming) -> Reference {
        let url = template.expand(segment.number, segment.time);
        Reference { url: url::join(&self.base, &url), range: None, line: template.line }
    }

    fn item(&self, media: Reference, duration: Duration) -> Item {
        Item { media, init: self.init.clone(), gap: false, duration }
    }
}
