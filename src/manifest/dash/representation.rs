//! Turns one Representation into a list of segment URLs, in two steps: count, then expand.

use std::sync::Arc;
use std::time::Duration;

use super::builder::OutlineBuilder;
use super::counter::{
    CountResult, ListSegments, SegmentCounter, SegmentSource, SingleFile, TemplateSegments,
};
use super::failover::FailoverSpans;
use super::period::Period;
use super::scope::Scope;
use super::side_files;
use super::template::Template;
use super::timeline::{SegmentTiming, Timeline, Timing};
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Item, Reference, Sequence, UnlistedSequence};
use crate::manifest::url;

/// A Representation whose segments are within the limits, but whose URLs are not yet built.
pub struct CountedRepresentation<'a> {
    /// The id of its track.
    id: String,
    /// The URL that its segments' URLs are relative to.
    base: String,
    /// See [`Scope::alternative_bases`].
    alternative_bases: Vec<String>,
    failover: FailoverSpans,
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
        side_files::note_named_by_addressing(
            &scope.addressing,
            representation,
            &scope.base,
            builder,
        )?;

        let earlier_patterns = builder.outline.patterns.len();
        let mut counter = SegmentCounter { representation, scope: &scope, timing, builder };
        let init = counter.init_segment()?;
        let failover = counter.failover_spans()?;

        match counter.count(period.length.unwrap_or_default())? {
            CountResult::Ordered(source) => {
                let init = init.map(Arc::new);
                let Scope { base, alternative_bases, .. } = scope;
                Ok(Some(Self { id, base, alternative_bases, failover, timing, init, source }))
            }
            CountResult::Unordered(reason) => {
                let message = format!("Representation {id} is served but not ordered: {reason}");
                builder.warn(representation.diagnostic(message));
                let pattern = builder.outline.patterns.get(earlier_patterns).cloned();
                if let Some((init, pattern)) = init.clone().zip(pattern) {
                    builder.outline.unlisted.push(UnlistedSequence { id, init, pattern });
                }
                builder.outline.assets.extend(init.clone());
                builder.outline.patterns.extend(init);

                let patterns = builder.outline.patterns[earlier_patterns..].to_vec();
                for pattern in patterns {
                    add_copies(&pattern, &scope.base, &scope.alternative_bases, builder)?;
                }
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

        let media = sequence.items.iter().chain(&sequence.tail).map(|item| &item.media);
        for reference in media.chain(self.init.as_deref()) {
            add_copies(reference, &self.base, &self.alternative_bases, builder)?;
        }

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
            items.push(self.timed_item(media, segment));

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
        for (position, entry) in (0u64..).zip(&segments.list.urls) {
            let media = Reference {
                url: url::join(&self.base, entry.url("media")?.unwrap_or_default()),
                range: entry.range("mediaRange")?,
                line: entry.line,
            };
            let ticks = segments.default_ticks;
            let segment = timings.next().unwrap_or(SegmentTiming {
                number: self.timing.first_number.saturating_add(position),
                time: self.timing.period_start.saturating_add(position.saturating_mul(ticks)),
                ticks,
            });
            items.push(self.timed_item(media, segment));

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

    fn timed_item(&self, media: Reference, segment: SegmentTiming) -> Item {
        let start = segment.time.saturating_add_signed(self.timing.start_delta);
        let is_failover = self.failover.overlap(start, segment.ticks);
        Item { is_failover, ..self.item(media, self.timing.duration(segment.ticks)) }
    }

    fn item(&self, media: Reference, duration: Duration) -> Item {
        Item {
            media,
            init: self.init.clone(),
            gap: false,
            is_discontinuous: false,
            is_failover: false,
            duration,
        }
    }
}

/// Records the copies of a file under each of `alternatives`, if its URL was joined to `base`.
fn add_copies(
    reference: &Reference,
    base: &str,
    alternatives: &[String],
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    for alternative in alternatives {
        if reference.url == base {
            builder.add_pattern(alternative, "", reference.line)?;
        } else if let Some(relative) = reference.url.strip_prefix(url::folder(base)) {
            builder.add_pattern(alternative, relative, reference.line)?;
        }
    }
    Ok(())
}
