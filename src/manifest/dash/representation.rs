//! Turns one Representation into a list of segment URLs.

use std::sync::Arc;

use super::builder::OutlineBuilder;
use super::counter::{SegmentCounter, SegmentSource, UnorderedReason};
use super::period::Period;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{Timeline, Timing};
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::url;

/// A Representation whose segments are counted and claimed, but not yet written out.
pub struct CountedRepresentation<'a> {
    id: String,
    base: String,
    timing: Timing,
    init: Option<Arc<Reference>>,
    segments: SegmentSource<'a>,
}

impl<'a> CountedRepresentation<'a> {
    /// `None`, with a warning, if the MPD alone does not give the Representation's segments.
    pub fn new(
        id: String,
        representation: &Element,
        scope: Scope<'a>,
        period: &Period,
        builder: &mut OutlineBuilder,
    ) -> Result<Option<Self>, Diagnostic> {
        let timing = scope.addressing.timing(period, builder.outline.live)?;
        let mut counter = SegmentCounter { representation, scope: &scope, timing, builder };
        let init = counter.init()?;
        let source = scope.addressing.source();
        let segments = match source.map(|level| (level, &*level.element.name)) {
            Some((level, "SegmentTemplate")) => counter.template(level.element)?,
            Some((level, "SegmentList")) => Ok(counter.list(level)?),
            _ => counter.file(period.length.unwrap_or_default())?,
        };
        match segments {
            Ok(segments) => {
                Ok(Some(Self { id, base: scope.base, timing, init: init.map(Arc::new), segments }))
            }
            Err(UnorderedReason(reason)) => {
                builder.outline.assets.extend(init);
                builder.warn(representation.diagnostic(format!(
                    "Representation {id} is served but not ordered: {reason}"
                )));
                Ok(None)
            }
        }
    }

    pub fn expand(self, builder: &mut OutlineBuilder) -> Result<Sequence, Diagnostic> {
        let (base, timing) = (&self.base, self.timing);
        let reference =
            |url: &str, range, line| Reference { url: url::join(base, url), range, line };
        let item = |media, duration| Item { media, init: self.init.clone(), gap: false, duration };
        let mut sequence = Sequence::default();
        let mut end = None;
        match self.segments {
            SegmentSource::Template { media, index, timeline, listed } => {
                for slot in timeline.segments() {
                    let at =
                        |t: &Template| reference(&t.expand(slot.number, slot.time), None, t.line);
                    let duration = timing.duration(slot.ticks);
                    sequence.items.push(item(at(&media), duration));
                    builder.outline.assets.extend(index.as_ref().map(at));
                }
                sequence.tail = sequence.items.split_off(timeline.required as usize);
                sequence.tail_expected = (timeline.expected - timeline.required) as usize;
                end = listed.then_some(timeline.end);
            }
            SegmentSource::List { level, timeline, duration } => {
                let mut segments = timeline.iter().flat_map(Timeline::segments);
                for entry in &level.urls {
                    let url = entry.url("media")?.unwrap_or_default();
                    let media = reference(url, entry.range("mediaRange")?, entry.line);
                    let duration = segments.next().map_or(duration, |s| timing.duration(s.ticks));
                    sequence.items.push(item(media, duration));
                    if let Some(index) = entry.url("index")? {
                        builder.add_asset(base, index, entry.line)?;
                    }
                }
                end = timeline.as_ref().map(|timeline| timeline.end);
            }
            SegmentSource::File(file) => {
                sequence = *file;
                // With no index, a file that holds its own init segment plays as it is.
                let divided = sequence.index.is_some();
                for item in &mut sequence.items {
                    item.init = (self.init.clone()).filter(|init| divided || init.url != *base);
                }
            }
        }
        let count = (sequence.items.len() + sequence.tail_expected) as u64;
        sequence.edge = end.unwrap_or(timing.first_number.saturating_add(count));
        sequence.first_number = timing.first_number;
        sequence.id = Some(self.id);
        Ok(sequence)
    }
}
