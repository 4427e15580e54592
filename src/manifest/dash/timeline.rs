//! How many segments a Representation has, and each one's number and time
//! (ISO/IEC 23009-1 §5.3.9.5.3 and §5.3.9.6).

use std::time::Duration;

use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits;
use crate::manifest::outline::duration_from_seconds;

/// Packagers round a presentation's length down, by up to this many seconds.
const ROUNDING_SECONDS: f64 = 1.0;
/// The share of a segment below which a difference is floating-point noise.
const FLOAT_TOLERANCE: f64 = 1e-6;

/// How a Representation counts, and where its Period ends.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// Ticks a second. Never 0.
    pub timescale: u64,
    /// The tick at which the Period starts.
    pub offset: u64,
    pub first_number: u64,
    pub last_number: Option<u64>,
    /// The Period's length. `None` in a dynamic MPD, where it does not say what exists yet.
    pub length: Option<Duration>,
    /// Whether a file just past the Period's end would be one more segment of this track, and not
    /// the next Period's first, or the same file again.
    pub may_overrun: bool,
}

/// Segments in runs of equal duration, so that a huge claim is counted before it costs anything.
#[derive(Debug, Default)]
pub struct Timeline {
    runs: Vec<SegmentRun>,
    /// How many segments there may be.
    pub count: u64,
    /// How many of them start inside the Period.
    pub expected: u64,
    /// How many of those must exist.
    pub required: u64,
    /// The tick at which the last one ends.
    pub end: u64,
}

/// One segment's place.
#[derive(Clone, Copy, Debug)]
pub struct SegmentTiming {
    pub number: u64,
    pub time: u64,
    pub ticks: u64,
}

#[derive(Debug)]
struct SegmentRun {
    first: SegmentTiming,
    count: u64,
}

impl Timing {
    pub fn duration(&self, ticks: u64) -> Duration {
        duration_from_seconds(ticks as f64 / self.timescale as f64).unwrap_or_default()
    }

    /// How many segments of `ticks` lie between `time` and the Period's end.
    fn segments_until_end(&self, time: u64, ticks: f64) -> Option<f64> {
        let elapsed = (i128::from(time) - i128::from(self.offset)) as f64;
        let length = self.length?.as_secs_f64() * self.timescale as f64;
        Some((length - elapsed) / ticks.max(1.0))
    }
}

impl Timeline {
    /// Segments of one duration that fill the Period. `None` if nothing says where they end.
    pub fn uniform(timing: &Timing, ticks: f64, at: &Element) -> Result<Option<Self>, Diagnostic> {
        let first = SegmentTiming {
            number: timing.first_number,
            time: timing.offset,
            ticks: ticks.round() as u64,
        };
        Self::default().repeat_to_end(timing, first, ticks, at)
    }

    /// The segments that `S` elements list. `None` if the last repeats and nothing says how long.
    pub fn from_entries(timing: &Timing, entries: &[&Element]) -> Result<Option<Self>, Diagnostic> {
        let mut timeline = Self::default();
        let mut number = timing.first_number;
        for (position, s) in entries.iter().enumerate() {
            let ticks = s.number("d")?;
            let first = SegmentTiming {
                number: s.number("n")?.unwrap_or(number),
                time: s.number("t")?.unwrap_or(timeline.end),
                ticks: ticks
                    .ok_or_else(|| s.diagnostic("S has no @d; give the segment's duration"))?,
            };
            let repeat =
                s.parse_attribute("r", "a whole number", |value| value.parse::<i64>().ok())?;
            let next = entries.get(position + 1);
            let count = match (u64::try_from(repeat.unwrap_or(0)), next) {
                (Ok(repeat), _) => repeat + 1,
                (Err(_), None) => {
                    return timeline.repeat_to_end(timing, first, first.ticks as f64, s);
                }
                (Err(_), Some(next)) => {
                    let until = next.number("t")?.ok_or_else(|| {
                        next.diagnostic(
                            "S has no @t, though the one before repeats up to it; add one",
                        )
                    })?;
                    let span = until.saturating_sub(first.time);
                    span.div_ceil(first.ticks.max(1))
                }
            };
            let until_end = timing.segments_until_end(first.time, first.ticks as f64);
            let inside =
                until_end.map_or(count, |until_end| (until_end - FLOAT_TOLERANCE).ceil() as u64);
            timeline.push(timing, SegmentRun { first, count }, inside, inside, s)?;
            number = first.number.saturating_add(count);
        }
        if timeline.expected == 0 {
            // The timeline and the Period do not share a clock, so only the timeline can be right.
            (timeline.expected, timeline.required) = (timeline.count, timeline.count);
        }
        Ok(Some(timeline))
    }

    pub fn segments(&self) -> impl Iterator<Item = SegmentTiming> {
        self.runs.iter().flat_map(|&SegmentRun { first, count }| {
            (0..count).map(move |i| SegmentTiming {
                number: first.number + i,
                time: first.time + i * first.ticks,
                ..first
            })
        })
    }

    /// Repeats `first` up to the end of the Period.
    fn repeat_to_end(
        mut self,
        timing: &Timing,
        first: SegmentTiming,
        ticks: f64,
        at: &Element,
    ) -> Result<Option<Self>, Diagnostic> {
        let (count, expected, required) = match timing.segments_until_end(first.time, ticks) {
            Some(until_end) => {
                let expected = (until_end - FLOAT_TOLERANCE).ceil() as u64;
                // A packager may fold a last, partial segment into the one before it.
                let whole = (until_end + FLOAT_TOLERANCE) as u64;
                let slack = ROUNDING_SECONDS * timing.timescale as f64 / ticks;
                let spare =
                    timing.may_overrun && expected > 0 && (expected as f64) < until_end + slack;
                let count = expected.saturating_add(spare.into());
                (count, expected, whole.max(1).min(expected))
            }
            None if timing.last_number.is_some() => (u64::MAX, u64::MAX, u64::MAX),
            None => return Ok(None),
        };
        self.push(timing, SegmentRun { first, count }, expected, required, at)?;
        Ok(Some(self))
    }

    fn push(
        &mut self,
        timing: &Timing,
        SegmentRun { first, mut count }: SegmentRun,
        expected: u64,
        required: u64,
        at: &Element,
    ) -> Result<(), Diagnostic> {
        if let Some(last) = timing.last_number {
            count = count.min(last.saturating_add(1).saturating_sub(first.number));
        }
        if count.min(expected) > 0 {
            self.expected = self.count.saturating_add(count.min(expected));
            self.required = self.count.saturating_add(count.min(required));
        }
        self.count = self.count.saturating_add(count);
        // The spare segment of `fill` does not count against the limit.
        limits::check_segment_count(self.expected.max(self.count.saturating_sub(1)), at.line)?;
        let end = (first.ticks.checked_mul(count)).and_then(|span| span.checked_add(first.time));
        self.end = (first.number.checked_add(count).and(end))
            .ok_or_else(|| at.diagnostic("segment times or numbers pass 2^64; lower them"))?;
        self.runs.push(SegmentRun { first, count });
        Ok(())
    }
}
