//! The Periods of an MPD, and their lengths.

use std::time::Duration;

use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;

pub struct Period<'a> {
    pub element: &'a Element,
    /// What sets its tracks' ids apart from those of other Periods.
    label: Option<String>,
    pub length: Option<Duration>,
    pub is_last: bool,
}

impl Period<'_> {
    pub fn track_name(&self, representation: &Element) -> String {
        let id = representation.attribute("id").unwrap_or_default();
        match &self.label {
            Some(label) => format!("{label}-{id}"),
            None => id.to_owned(),
        }
    }
}

/// The Periods, each with its length where §5.3.2.1 gives one.
pub fn read_periods(mpd: &Element, live: bool) -> Result<Vec<Period<'_>>, Diagnostic> {
    let elements: Vec<&Element> = mpd.children("Period").collect();
    if elements.is_empty() {
        return Err(mpd.diagnostic("the MPD has no Period; package the title again"));
    }
    let total = mpd.duration("mediaPresentationDuration")?;
    let mut periods = Vec::new();
    let mut previous_end = Some(Duration::ZERO);
    for (position, &element) in elements.iter().enumerate() {
        let start = element.duration("start")?.or(previous_end);
        let stated = element.duration("duration")?;
        let next = elements.get(position + 1);
        let length = match next {
            Some(next) => (next.duration("start")?.zip(start))
                .map(|(end, start)| end.saturating_sub(start))
                .or(stated),
            // Some packagers count the presentation's length from a late first Period.
            None => stated.or_else(|| total?.checked_sub(start?).or(total)),
        };
        previous_end = start.zip(length).and_then(|(s, l)| s.checked_add(l));

        // A live MPD gains and loses Periods, so an id must not depend on which others it has now.
        // Packagers call the first one 0, and leaving that bare keeps ids when the stream ends.
        let id = element.attribute("id").filter(|id| !id.is_empty());
        let label = id.map_or_else(|| position.to_string(), |id| id.chars().take(40).collect());
        periods.push(Period {
            element,
            label: (label != "0" && (live || elements.len() > 1)).then_some(label),
            length,
            is_last: next.is_none(),
        });
    }
    Ok(periods)
}
