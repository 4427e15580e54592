//! The Periods of an MPD, and their lengths.

use std::time::Duration;

use super::xlink::resolves_to_zero;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;

/// How many characters of a Period's id go into the ids of its tracks.
const MAX_PREFIX_CHARS: usize = 40;

/// One Period of an MPD.
pub struct Period<'a> {
    pub element: &'a Element,
    /// Goes before each Representation's id, so that tracks of different Periods get different ids.
    track_prefix: Option<String>,
    /// `None` if the MPD does not say how long the Period is.
    pub length: Option<Duration>,
    pub is_last: bool,
}

impl Period<'_> {
    /// The name from which the id of the Representation's track is made.
    pub fn track_name(&self, representation: &Element) -> String {
        let id = representation.attribute("id").unwrap_or_default();
        match &self.track_prefix {
            Some(prefix) => format!("{prefix}-{id}"),
            None => id.to_owned(),
        }
    }
}

/// The Periods in order, each with its length if the rules of §5.3.2.1 give one. Those that
/// resolve to zero are left out.
pub fn read_periods(mpd: &Element, live: bool) -> Result<Vec<Period<'_>>, Diagnostic> {
    let mut elements = Vec::new();
    // For each of `elements`, the Period right after it, if that one resolves to zero.
    let mut dropped_after = Vec::new();
    for element in mpd.children("Period") {
        if !resolves_to_zero(element) {
            elements.push(element);
            dropped_after.push(None);
        } else if let Some(dropped) = dropped_after.last_mut() {
            dropped.get_or_insert(element);
        }
    }
    if elements.is_empty() {
        return Err(mpd.diagnostic("the MPD has no Period; package the title again"));
    }
    let presentation_length = mpd.duration("mediaPresentationDuration")?;
    let may_have_several = live || elements.len() > 1;

    let mut periods = Vec::new();
    let mut previous_end = Some(Duration::ZERO);
    for (position, &element) in elements.iter().enumerate() {
        let start = element.duration("start")?.or(previous_end);
        let stated_length = element.duration("duration")?;
        let next = elements.get(position + 1);
        let mut length = match next {
            Some(next) => time_between(start, next.duration("start")?).or(stated_length),
            None => stated_length.or(time_remaining(start, presentation_length)),
        };
        // No segments were made for the time that a dropped Period would have taken.
        if let Some(dropped) = dropped_after[position] {
            length = time_between(start, dropped.duration("start")?).or(stated_length).or(length);
        }
        previous_end = match (start, length) {
            (Some(start), Some(length)) => start.checked_add(length),
            _ => None,
        };

        let track_prefix = if may_have_several { track_prefix(element, position) } else { None };
        periods.push(Period { element, track_prefix, length, is_last: next.is_none() });
    }
    Ok(periods)
}

fn time_between(start: Option<Duration>, end: Option<Duration>) -> Option<Duration> {
    Some(end?.saturating_sub(start?))
}

/// The time from `start` to the end of the presentation.
///
/// If `start` is past that end, the whole length is returned. Some packagers start the first
/// Period late, and measure the presentation from there.
fn time_remaining(
    start: Option<Duration>,
    presentation_length: Option<Duration>,
) -> Option<Duration> {
    presentation_length?.checked_sub(start?).or(presentation_length)
}

/// The Period's id, or else its position.
///
/// A live MPD gains and loses Periods, so its tracks get a prefix even while there is only one.
/// Period `0` is the exception. Packagers give that id to their first Period, and without a prefix
/// its tracks keep their ids when the stream ends and the MPD becomes static.
fn track_prefix(period: &Element, position: usize) -> Option<String> {
    let prefix = match period.attribute("id") {
        None | Some("") => position.to_string(),
        Some(id) => id.chars().take(MAX_PREFIX_CHARS).collect(),
    };
    (prefix != "0").then_some(prefix)
}
