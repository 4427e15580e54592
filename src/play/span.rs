//! The span of a title that `?start` and `?end` ask for.

use std::fmt;
use std::ops::Range;

use chrono::DateTime;

use super::Error;
use crate::catalog::{Moment, Rendition};
use crate::manifest::write::iso_8601;

/// The latest offset that can be asked for, in seconds. It is about 300 years.
const MAX_OFFSET_SECONDS: f64 = 1e10;

/// A span of time. With neither end, it is the whole title.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct TimeSpan {
    start: Option<TimePoint>,
    end: Option<TimePoint>,
}

/// Both are in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum TimePoint {
    FromTitleStart(u64),
    Since1970(u64),
}

impl TimeSpan {
    /// Reads the values of `start` and `end`.
    pub fn parse(start: Option<&str>, end: Option<&str>) -> Result<Self, Error> {
        let parse = |name: &str, text: Option<&str>| {
            let Some(text) = text else { return Ok(None) };
            TimePoint::parse(text).map(Some).ok_or_else(|| {
                Error::BadRequest(format!(
                    "write `{name}` as seconds from the title's start, like 90.5, or as a time like \
                     2030-01-31T20:15:00Z"
                ))
            })
        };
        let span = Self { start: parse("start", start)?, end: parse("end", end)? };
        match (span.start, span.end) {
            (Some(TimePoint::FromTitleStart(start)), Some(TimePoint::FromTitleStart(end)))
            | (Some(TimePoint::Since1970(start)), Some(TimePoint::Since1970(end)))
                if start >= end =>
            {
                Err(Error::BadRequest("`end` must be after `start`".into()))
            }
            _ => Ok(span),
        }
    }

    pub fn is_whole(&self) -> bool {
        *self == Self::default()
    }

    /// Whether the span is over by the time of `moment`.
    pub fn has_ended_by(&self, moment: Moment) -> bool {
        self.end.is_some_and(|end| end.compared_with(moment).is_le())
    }

    /// The media sequence numbers of the listed segments that overlap the span. Fails if there are
    /// none, unless they are still to come.
    pub fn select(&self, rendition: &Rendition, may_grow: bool) -> Result<Range<u64>, Error> {
        let header = &rendition.header;
        let is_by_clock = |point| matches!(point, Some(TimePoint::Since1970(_)));
        if header.next.time == 0 && (is_by_clock(self.start) || is_by_clock(self.end)) {
            let advice =
                "only a title that was pushed live has times of day; give seconds from its start";
            return Err(Error::BadRequest(advice.into()));
        }

        let listed = header.first_listed..rendition.numbers().end;
        let first = first_where(listed.clone(), |number| {
            let end = rendition.segment(number).map(|it| it.start.after(it.micros));
            self.start.zip(end).is_none_or(|(start, end)| start.compared_with(end).is_lt())
        });
        let end = first_where(first..listed.end, |number| {
            rendition.segment(number).is_none_or(|segment| self.has_ended_by(segment.start))
        });

        if first == end && (!may_grow || self.has_ended_by(header.next)) {
            let from = rendition.segment(listed.start).map_or(header.next, |first| first.start);
            let mut detail = format!(
                "nothing is in that span; the title has from {} to {} s",
                TimePoint::FromTitleStart(from.offset),
                TimePoint::FromTitleStart(header.next.offset)
            );
            if from.time > 0 {
                detail +=
                    &format!(", or {} to {}", iso_8601(from.time), iso_8601(header.next.time));
            }
            return Err(Error::NotFound(detail));
        }
        Ok(first..end)
    }
}

/// The first of `numbers` that passes `test`, which all later ones pass too, or else their end.
pub fn first_where(mut numbers: Range<u64>, test: impl Fn(u64) -> bool) -> u64 {
    while !numbers.is_empty() {
        let middle = numbers.start.midpoint(numbers.end);
        if test(middle) {
            numbers.end = middle;
        } else {
            numbers.start = middle + 1;
        }
    }
    numbers.start
}

impl TimePoint {
    fn parse(text: &str) -> Option<Self> {
        if let Ok(seconds) = text.trim().parse::<f64>() {
            let is_in_range = (0.0..MAX_OFFSET_SECONDS).contains(&seconds);
            return is_in_range.then(|| Self::FromTitleStart((seconds * 1e6).round() as u64));
        }
        // A query turns the plus sign of a time zone into a space, unless it was escaped.
        let with_plus = || text.rsplit_once(' ').map(|(time, zone)| format!("{time}+{zone}"));
        let parse = |text: &str| DateTime::parse_from_rfc3339(text).ok();
        let time = parse(text).or_else(|| parse(&with_plus()?))?;
        // Playlists give times to the millisecond, and a player must be able to send one back.
        Some(Self::Since1970(u64::try_from(time.timestamp_millis()).ok()? * 1000))
    }

    fn compared_with(self, moment: Moment) -> std::cmp::Ordering {
        match self {
            Self::FromTitleStart(offset) => offset.cmp(&moment.offset),
            Self::Since1970(time) => (time / 1000).cmp(&(moment.time / 1000)),
        }
    }
}

impl fmt::Display for TimePoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::FromTitleStart(offset) => write!(f, "{}", offset as f64 / 1e6),
            Self::Since1970(time) => f.write_str(&iso_8601(time)),
        }
    }
}

impl fmt::Display for TimeSpan {
    /// Writes the query that asks for the span, with its question mark, or nothing if it is whole.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.start, self.end) {
            (Some(start), Some(end)) => write!(f, "?start={start}&end={end}"),
            (Some(start), None) => write!(f, "?start={start}"),
            (None, Some(end)) => write!(f, "?end={end}"),
            (None, None) => Ok(()),
        }
    }
}
