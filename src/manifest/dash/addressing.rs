//! Where a Representation's segments are: SegmentTemplate, SegmentList or SegmentBase
//! (ISO/IEC 23009-1 §5.3.9).

use std::rc::Rc;

use super::period::Period;
use super::template::Template;
use super::timeline::Timing;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;

/// The segment elements in force, innermost first. Each attribute and child comes from the first
/// that has it (§5.3.9.1).
#[derive(Default)]
pub struct Addressing<'a>(pub Vec<Rc<SegmentElement<'a>>>);

/// One segment element, with its children found once for all that inherit it.
pub struct SegmentElement<'a> {
    pub element: &'a Element,
    timeline: Option<Vec<&'a Element>>,
    pub urls: Vec<&'a Element>,
    pub init: Option<&'a Element>,
    pub index: Option<&'a Element>,
}

impl<'a> Addressing<'a> {
    pub fn within(&self, parent: &'a Element) -> Self {
        let own = ["SegmentTemplate", "SegmentList", "SegmentBase"]
            .into_iter()
            .filter_map(|name| parent.child(name))
            .map(|element| SegmentElement {
                element,
                timeline: (element.child("SegmentTimeline")).map(|t| t.children("S").collect()),
                urls: element.children("SegmentURL").collect(),
                init: element.child("Initialization"),
                index: element.child("RepresentationIndex"),
            });
        Self(own.map(Rc::new).chain(self.0.iter().cloned()).collect())
    }

    /// The innermost element that has the attribute.
    pub fn element_with(&self, name: &str) -> Option<&'a Element> {
        let mut elements = self.0.iter().map(|level| level.element);
        elements.find(|element| element.attribute(name).is_some())
    }

    fn number(&self, name: &str) -> Result<Option<u64>, Diagnostic> {
        self.element_with(name).map_or(Ok(None), |at| at.number(name))
    }

    pub fn template(
        &self,
        name: &str,
        representation: &Element,
    ) -> Result<Option<Template>, Diagnostic> {
        let template = |element| Template::new(element, name, representation);
        self.element_with(name).map(template).transpose()
    }

    /// `@duration`. The schema wants a whole number, but fractions occur.
    pub fn duration_ticks(&self) -> Result<Option<f64>, Diagnostic> {
        let parse = |value: &str| value.parse().ok().filter(|n| (0.0..1e18).contains(n));
        let read = |at: &Element| at.parse_attribute("duration", "a number of ticks", parse);
        self.element_with("duration").map_or(Ok(None), read)
    }

    pub fn timeline(&self) -> Option<&[&'a Element]> {
        self.0.iter().find_map(|level| level.timeline.as_deref())
    }

    pub fn timing(&self, period: &Period, live: bool) -> Result<Timing, Diagnostic> {
        let positive = |value: &str| value.parse().ok().filter(|&n: &u64| n > 0);
        let timescale =
            |at: &Element| at.parse_attribute("timescale", "a whole number above 0", positive);
        let timescale = self.element_with("timescale").map_or(Ok(None), timescale)?;
        Ok(Timing {
            timescale: timescale.unwrap_or(1),
            offset: self.number("presentationTimeOffset")?.unwrap_or(0),
            first_number: self.number("startNumber")?.unwrap_or(1),
            last_number: self.number("endNumber")?.filter(|_| !live),
            length: period.length.filter(|_| !live),
            may_overrun: period.is_last,
        })
    }

    /// The innermost element that says where segments are, or else a list that is still empty.
    pub fn source(&self) -> Option<&Rc<SegmentElement<'a>>> {
        let names_segments = |level: &&Rc<SegmentElement>| {
            let has = |name| level.element.attribute(name).is_some();
            has("media") || has("indexRange") || !level.urls.is_empty()
        };
        let is_list = |level: &&Rc<SegmentElement>| &*level.element.name == "SegmentList";
        let levels = || self.0.iter();
        (levels().find(names_segments)).or_else(|| levels().find(is_list))
    }
}
