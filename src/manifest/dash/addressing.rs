//! The elements that say where a Representation's segments are: SegmentTemplate, SegmentList and
//! SegmentBase (ISO/IEC 23009-1 §5.3.9).

use std::rc::Rc;

use super::period::Period;
use super::template::Template;
use super::timeline::Timing;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;

/// `@duration` must be below this, so that it fits a `u64`.
const MAX_DURATION_TICKS: f64 = 1e18;

/// The segment elements that apply at one level of an MPD: its own, and those it inherits.
#[derive(Default)]
pub struct Addressing<'a> {
    /// Innermost first. Each attribute and child comes from the first that has it (§5.3.9.1).
    pub elements: Vec<Rc<SegmentElement<'a>>>,
}

/// A SegmentTemplate, SegmentList or SegmentBase. Its children are looked up once, because many
/// Representations may inherit it.
pub struct SegmentElement<'a> {
    pub element: &'a Element,
    /// The `S` elements of its SegmentTimeline, if it has one.
    timeline: Option<Vec<&'a Element>>,
    /// Its SegmentURL elements.
    pub urls: Vec<&'a Element>,
    /// Its Initialization element.
    pub init: Option<&'a Element>,
    /// Its RepresentationIndex element.
    index: Option<&'a Element>,
    /// Its BitstreamSwitching element.
    bitstream_switching: Option<&'a Element>,
    /// The `FCS` elements of its FailoverContent, if it has one.
    failover: Option<Vec<&'a Element>>,
}

impl<'a> SegmentElement<'a> {
    fn new(element: &'a Element) -> Self {
        let timeline = element.child("SegmentTimeline");
        let failover = element.child("FailoverContent");
        Self {
            element,
            timeline: timeline.map(|timeline| timeline.children("S").collect()),
            urls: element.children("SegmentURL").collect(),
            init: element.child("Initialization"),
            index: element.child("RepresentationIndex"),
            bitstream_switching: element.child("BitstreamSwitching"),
            failover: failover.map(|failover| failover.children("FCS").collect()),
        }
    }

    /// The element's name, such as `SegmentList`.
    pub fn name(&self) -> &str {
        &self.element.name
    }

    fn locates_segments(&self) -> bool {
        self.element.attribute("media").is_some()
            || self.element.attribute("indexRange").is_some()
            || !self.urls.is_empty()
    }
}

impl<'a> Addressing<'a> {
    /// The addressing inside `parent`: its own segment elements, followed by these.
    pub fn within(&self, parent: &'a Element) -> Self {
        let mut elements = Vec::new();
        for name in ["SegmentTemplate", "SegmentList", "SegmentBase"] {
            if let Some(element) = parent.child(name) {
                elements.push(Rc::new(SegmentElement::new(element)));
            }
        }
        elements.extend(self.elements.iter().cloned());
        Self { elements }
    }

    /// The innermost element that says where the segments are. If none does, the innermost
    /// SegmentList, which is then still empty.
    pub fn source(&self) -> Option<&Rc<SegmentElement<'a>>> {
        let source = self.elements.iter().find(|element| element.locates_segments());
        source.or_else(|| self.elements.iter().find(|element| element.name() == "SegmentList"))
    }

    /// The innermost element that has the attribute `name`.
    pub fn element_with(&self, name: &str) -> Option<&'a Element> {
        let mut elements = self.elements.iter().map(|outer| outer.element);
        elements.find(|element| element.attribute(name).is_some())
    }

    /// The URL template in the attribute `name`.
    pub fn template(
        &self,
        name: &str,
        representation: &Element,
    ) -> Result<Option<Template>, Diagnostic> {
        let Some(element) = self.element_with(name) else {
            return Ok(None);
        };
        Template::new(element, name, representation).map(Some)
    }

    /// `@duration`, in ticks. The schema asks for a whole number, but some MPDs have a fraction.
    pub fn duration_ticks(&self) -> Result<Option<f64>, Diagnostic> {
        let Some(element) = self.element_with("duration") else {
            return Ok(None);
        };
        element.parse_attribute("duration", "a number of ticks", |value| {
            value.parse().ok().filter(|ticks| (0.0..MAX_DURATION_TICKS).contains(ticks))
        })
    }

    /// The `S` elements of the innermost SegmentTimeline.
    pub fn timeline(&self) -> Option<&[&'a Element]> {
        self.elements.iter().find_map(|element| element.timeline.as_deref())
    }

    /// The innermost RepresentationIndex element.
    pub fn representation_index(&self) -> Option<&'a Element> {
        self.elements.iter().find_map(|element| element.index)
    }

    /// The innermost BitstreamSwitching element.
    pub fn bitstream_switching(&self) -> Option<&'a Element> {
        self.elements.iter().find_map(|element| element.bitstream_switching)
    }

    /// The `FCS` elements of the innermost FailoverContent.
    pub fn failover(&self) -> &[&'a Element] {
        self.elements.iter().find_map(|element| element.failover.as_deref()).unwrap_or_default()
    }

    /// The timing of a Representation in `period`, with the standard's defaults filled in.
    pub fn timing(&self, period: &Period, live: bool) -> Result<Timing, Diagnostic> {
        let mut timing = Timing {
            timescale: self.timescale()?.unwrap_or(1),
            period_start: self.number("presentationTimeOffset")?.unwrap_or(0),
            first_number: self.number("startNumber")?.unwrap_or(1),
            last_number: self.number("endNumber")?.filter(|_| !live),
            period_length: period.length.filter(|_| !live),
            start_delta: 0,
            end_delta: self.optional_ticks("pdDelta").unwrap_or(0),
            may_overrun: period.is_last,
        };

        // A SegmentTimeline gives the first segment's time itself.
        if self.timeline().is_none() {
            timing.start_delta = self.optional_ticks("eptDelta").unwrap_or(0);
        }
        if !live && let Some(ticks @ 1..) = self.optional_ticks("presentationDuration") {
            timing.end_after(ticks);
        }
        Ok(timing)
    }

    /// A number of ticks that most players ignore, so that one which cannot be read is ignored too.
    fn optional_ticks(&self, name: &str) -> Option<i64> {
        let element = self.element_with(name)?;
        element.parse_attribute(name, "a whole number", |value| value.parse().ok()).ok()?
    }

    fn timescale(&self) -> Result<Option<u64>, Diagnostic> {
        let Some(element) = self.element_with("timescale") else {
            return Ok(None);
        };
        element.parse_attribute("timescale", "a whole number above 0", |value| {
            value.parse::<u64>().ok().filter(|&timescale| timescale > 0)
        })
    }

    fn number(&self, name: &str) -> Result<Option<u64>, Diagnostic> {
        match self.element_with(name) {
            Some(element) => element.number(name),
            None => Ok(None),
        }
    }
}
