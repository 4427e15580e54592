//! Turns one Representation into a list of segment URLs.

use std::sync::Arc;

use super::builder::Reader;
use super::counter::{Planner, Segments, Unordered};
use super::period::Period;
use super::scope::Scope;
use super::template::Template;
use super::timeline::{Clock, Timeline};
use super::xml::Element;
use crate::manifest::diagnostic::Fault;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::url;

/// A Representation whose segments are counted and claimed, but not yet written out.
pub struct Plan<'a> {
    id: String,
    base: String,
    clock: Clock,
    init: Option<Arc<Reference>>,
    segments: Segments<'a>,
}

impl<'a> Plan<'a> {
    /// `None`, with a warning, if the MPD alone does not give the Representation's segments.
    pub fn new(
        id: String,
        representation: &Element,
        scope: Scope<'a>,
        period: &Period,
        reader: &mut Reader,
    ) -> Result<Option<Self>, Fault> {
        let clock = scope.addressing.clock(period, reader.outline.live)?;
        let mut planner = Planner { representation, scope: &scope, clock, reader };
        let init = planner.init()?;
        let source = scope.addressing.source();
        let segments = match source.map(|level| (level, &*level.element.name)) {
            Some((level, "SegmentTemplate")) => planner.template(level.element)?,
            Some((level, "SegmentList")) => Ok(planner.list(level)?),
            _ => planner.file(period.length.unwrap_or_default())?,
        };
        match segments {
            Ok(segments) => {
                Ok(Some(Self { id, base: scope.base, clock, init: init.map(Arc::new), segments }))
            }
            Err(Unordered(reason)) => {
                reader.outline.assets.extend(init);
                reader.warn(
                    representation
                        .fault(format!("Representation {id} is served but not ordered: {reason}")),
                );
                Ok(None)
            }
        }
    }

    pub fn expand(self, reader: &mut Reader) -> Result<Sequence, Fault> {
        let (base, clock) = (&self.base, self.clock);
        let reference =
            |url: &str, range, line| Reference { url: url::join(base, url), range, line };
        let item = |media, duration| Item { media, init: self.init.clone(), gap: false, duration };
        let mut sequence = Sequence::default();
        let mut end = None;
        match self.segments {
            Segments::Template { media, index, timeline, listed } => {
                for slot in timeline.slots() {
                    let at =
                        |t: &Template| reference(&t.expand(slot.number, slot.time), None, t.line);
                    let duration = clock.duration(slot.ticks);
                    sequence.items.push(item(at(&media), duration));
                    reader.outline.assets.extend(index.as_ref().map(at));
                }
                sequence.tail = sequence.items.split_off(timeline.certain as usize);
                sequence.tail_expected = (timeline.expected - timeline.certain) as usize;
                end = listed.then_some(timeline.end);
            }
            Segments::List { level, timeline, duration } => {
                let mut slots = timeline.iter().flat_map(Timeline::slots);
                for entry in &level.urls {
                    let url = entry.url("media")?.unwrap_or_default();
                    let media = reference(url, entry.range("mediaRange")?, entry.line);
                    let duration = slots.next().map_or(duration, |s| clock.duration(s.ticks));
                    sequence.items.push(item(media, duration));
                    if let Some(index) = entry.url("index")? {
                        reader.asset(base, index, entry.line)?;
                    }
                }
                end = timeline.as_ref().map(|timeline| timeline.end);
            }
            Segments::File(file) => {
                sequence = *file;
                // With no index, a file that holds its own init segment plays as it is.
                let divided = sequence.index.is_some();
                for item in &mut sequence.items {
                    item.init = (self.init.clone()).filter(|init| divided || init.url != *base);
                }
            }
        }
        let count = (sequence.items.len() + sequence.tail_expected) as u64;
        sequence.edge = end.unwrap_or(clock.first_number.saturating_add(count));
        sequence.first_number = clock.first_number;
        sequence.id = Some(self.id);
        Ok(sequence)
    }
}
