//! Where a Representation's segments are: SegmentTemplate, SegmentList or SegmentBase
//! (ISO/IEC 23009-1 §5.3.9).

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::template::Template;
use super::timeline::{Clock, Timeline};
use super::xml::Element;
use super::{Period, Reader, Scope};
use crate::manifest::error::Fault;
use crate::manifest::outline::{Item, Reference, Sequence};
use crate::manifest::{limits, url};

/// The segment elements in force, innermost first. Each attribute and child comes from the first
/// that has it (§5.3.9.1).
#[derive(Default)]
pub struct Addressing<'a>(Vec<Rc<Level<'a>>>);

/// A Representation whose segments are counted and claimed, but not yet written out.
pub struct Plan<'a> {
    id: String,
    base: String,
    clock: Clock,
    init: Option<Arc<Reference>>,
    segments: Segments<'a>,
}

/// One segment element, with its children found once for all that inherit it.
struct Level<'a> {
    element: &'a Element,
    timeline: Option<Vec<&'a Element>>,
    urls: Vec<&'a Element>,
    init: Option<&'a Element>,
    index: Option<&'a Element>,
}

enum Segments<'a> {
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

impl<'a> Addressing<'a> {
    pub fn within(&self, parent: &'a Element) -> Self {
        let own = ["SegmentTemplate", "SegmentList", "SegmentBase"]
            .into_iter()
            .filter_map(|name| parent.child(name))
            .map(|element| Level {
                element,
                timeline: (element.child("SegmentTimeline")).map(|t| t.children("S").collect()),
                urls: element.children("SegmentURL").collect(),
                init: element.child("Initialization"),
                index: element.child("RepresentationIndex"),
            });
        Self(own.map(Rc::new).chain(self.0.iter().cloned()).collect())
    }

    /// The innermost element that has the attribute.
    fn with(&self, name: &str) -> Option<&'a Element> {
        let mut elements = self.0.iter().map(|level| level.element);
        elements.find(|element| element.get(name).is_some())
    }

    fn number(&self, name: &str) -> Result<Option<u64>, Fault> {
        self.with(name).map_or(Ok(None), |at| at.number(name))
    }

    fn template(&self, name: &str, representation: &Element) -> Result<Option<Template>, Fault> {
        let template = |element| Template::new(element, name, representation);
        self.with(name).map(template).transpose()
    }

    /// `@duration`. The schema wants a whole number, but fractions occur.
    fn ticks(&self) -> Result<Option<f64>, Fault> {
        let parse = |value: &str| value.parse().ok().filter(|n| (0.0..1e18).contains(n));
        let read = |at: &Element| at.typed("duration", "a number of ticks", parse);
        self.with("duration").map_or(Ok(None), read)
    }

    fn timeline(&self) -> Option<&[&'a Element]> {
        self.0.iter().find_map(|level| level.timeline.as_deref())
    }

    fn clock(&self, period: &Period, live: bool) -> Result<Clock, Fault> {
        let positive = |value: &str| value.parse().ok().filter(|&n: &u64| n > 0);
        let timescale = |at: &Element| at.typed("timescale", "a whole number above 0", positive);
        let timescale = self.with("timescale").map_or(Ok(None), timescale)?;
        Ok(Clock {
            timescale: timescale.unwrap_or(1),
            offset: self.number("presentationTimeOffset")?.unwrap_or(0),
            first_number: self.number("startNumber")?.unwrap_or(1),
            last_number: self.number("endNumber")?.filter(|_| !live),
            length: period.length.filter(|_| !live),
            may_overrun: period.is_last,
        })
    }

    /// The innermost element that says where segments are, or else a list that is still empty.
    fn source(&self) -> Option<&Rc<Level<'a>>> {
        let names_segments = |level: &&Rc<Level>| {
            let has = |name| level.element.get(name).is_some();
            has("media") || has("indexRange") || !level.urls.is_empty()
        };
        let is_list = |level: &&Rc<Level>| &*level.element.name == "SegmentList";
        let levels = || self.0.iter();
        (levels().find(names_segments)).or_else(|| levels().find(is_list))
    }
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

/// Why a Representation's segments cannot be listed, and the remedy.
struct Unordered(&'static str);

type Planned<'a> = Result<Result<Segments<'a>, Unordered>, Fault>;

struct Planner<'p, 'a, 'b> {
    representation: &'p Element,
    scope: &'p Scope<'a>,
    clock: Clock,
    reader: &'p mut Reader<'b>,
}

impl<'a> Planner<'_, 'a, '_> {
    fn init(&mut self) -> Result<Option<Reference>, Fault> {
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

    fn template(&mut self, element: &Element) -> Planned<'a> {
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

    fn list(&mut self, level: &Rc<Level<'a>>) -> Result<Segments<'a>, Fault> {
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

    fn file(&mut self, duration: Duration) -> Planned<'a> {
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
