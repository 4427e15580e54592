//! How many segments a Representation has, and each one's number and time
//! (ISO/IEC 23009-1 §5.3.9.5.3 and §5.3.9.6).
//!
//! Times are in ticks. A Representation's `@timescale` says how many ticks make a second.

use std::time::Duration;

use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits;
use crate::manifest::outline::duration_from_seconds;

/// Packagers round a presentation's length down, by up to this many seconds.
const ROUNDING_SECONDS: f64 = 1.0;
/// A difference smaller than this fraction of a segment is taken to be floating-point error.
const FLOAT_TOLERANCE: f64 = 1e-6;

/// How a Representation numbers and times its segments, and where its Period starts and ends.
#[derive(Clone, Copy, Debug)]
pub struct Timing {
    /// Ticks per second. Never 0.
    pub timescale: u64,
    /// The tick at which the Period starts: `@presentationTimeOffset`.
    pub period_start: u64,
    /// `@startNumber`.
    pub first_number: u64,
    /// `@endNumber`. Always `None` in a dynamic MPD.
    pub last_number: Option<u64>,
    /// Always `None` in a dynamic MPD, where the length does not say which segments exist yet.
    pub period_length: Option<Duration>,
    /// How many ticks after the Period's start the first segment starts: `@eptDelta`. It changes
    /// how many segments fit, but not their `$Time$`.
    pub start_delta: i64,
    /// How many ticks after the Period's end the media ends: `@pdDelta`.
    pub end_delta: i64,
    /// Whether the track may have one more segment just past the Period's end. False if the next
    /// URL could be the first segment of the next Period, or would be the same file again.
    pub may_overrun: bool,
}

/// The numbers and times of a Representation's segments.
///
/// They are stored as runs of equal duration, so that an MPD which lists billions of segments is
/// counted and refused without using memory for each. `required <= expected <= count`.
#[derive(Debug, Default)]
pub struct Timeline {
    runs: Vec<SegmentRun>,
    /// How many segments there may be.
    pub count: u64,
    /// How many of them start inside the Period, so that a player will ask for them.
    pub expected: u64,
    /// How many of them must exist for the title to be accepted.
    pub required: u64,
    /// The tick at which the last segment ends.
    pub end: u64,
}

/// One segment's number, start time and duration.
#[derive(Clone, Copy, Debug)]
pub struct SegmentTiming {
    /// The value of `$Number$`.
    pub number: u64,
    /// The tick at which it starts: the value of `$Time$`.
    pub time: u64,
    /// Its duration.
    pub ticks: u64,
}

/// Consecutive segments of equal duration.
#[derive(Clone, Copy, Debug)]
struct SegmentRun {
    first: SegmentTiming,
    count: u64,
}

/// As the fields of the same names in [`Timeline`], for one run.
struct RunCounts {
    count: u64,
    expected: u64,
    required: u64,
}

impl Timing {
    /// Converts ticks to a duration. An absurdly long one becomes zero.
    pub fn duration(&self, ticks: u64) -> Duration {
        duration_from_seconds(ticks as f64 / self.timescale as f64).unwrap_or_default()
    }

    /// Applies `@presentationDuration`: the media ends `ticks` after the Period's start, if nothing
    /// ends it sooner.
    pub fn end_after(&mut self, ticks: i64) {
        let Some(period_ticks) = self.period_ticks() else {
            self.period_length = Some(self.duration(ticks.unsigned_abs()));
            return;
        };
        let delta = ticks.saturating_sub(period_ticks.round() as i64);
        if delta < 0 {
            self.end_delta = self.end_delta.min(delta);
        }
    }

    fn period_ticks(&self) -> Option<f64> {
        Some(self.period_length?.as_secs_f64() * self.timescale as f64)
    }

    /// How many segments of `ticks` fit between `time` and the end of the Period, or of the media
    /// if that is sooner, with the fraction.
    fn segments_until_end(&self, time: u64, ticks: f64) -> Option<f64> {
        let elapsed = (i128::from(time) - i128::from(self.period_start)) as f64;
        let length = self.period_ticks()? + self.end_delta.min(0) as f64 - self.start_delta as f64;
        Some((length - elapsed) / ticks.max(1.0))
    }

    /// Counts the segments of `ticks` from `time` on. `None` if nothing says where they end.
    fn count_until_end(&self, time: u64, ticks: f64) -> Option<RunCounts> {
        let Some(until_end) = self.segments_until_end(time, ticks) else {
            // Only `@endNumber` can end the run. `Timeline::push` applies it.
            let unbounded = RunCounts { count: u64::MAX, expected: u64::MAX, required: u64::MAX };
            return self.last_number.is_some().then_some(unbounded);
        };
        let expected = round_up(until_end);

        // A packager may merge a short last segment into the one before, so it is not required.
        let required = round_down(until_end).max(1).min(expected);

        // The Period may be longer than stated, so one more segment may start before its real end.
        let rounding = ROUNDING_SECONDS * self.timescale as f64 / ticks;
        let may_have_extra =
            self.may_overrun && expected > 0 && (expected as f64) < until_end + rounding;
        let mut count = if may_have_extra { expected.saturating_add(1) } else { expected };

        // A player that ignores the deltas asks for segments up to the Period's end, and media
        // that runs past that end may have more. Those that exist are kept.
        if self.may_overrun {
            let gaps = self.start_delta.max(0) as f64 + self.end_delta.unsigned_abs() as f64;
            count = count.max(round_up(until_end + gaps / ticks.max(1.0)));
        }

        Some(RunCounts { count, expected, required })
    }
}

impl Timeline {
    /// Segments of `ticks` each that fill the Period. `None` if nothing says where they end.
    /// Errors name the line of `element`.
    pub fn uniform(
        timing: &Timing,
        ticks: f64,
        element: &Element,
    ) -> Result<Option<Self>, Diagnostic> {
        let first = SegmentTiming {
            number: timing.first_number,
            time: timing.period_start,
            ticks: ticks.round() as u64,
        };
        Self::default().repeat_to_end(timing, first, ticks, element)
    }

    /// One segment that is as long as the Period.
    pub fn single(timing: &Timing, element: &Element) -> Result<Option<Self>, Diagnostic> {
        let seconds = timing.period_length.unwrap_or_default().as_secs_f64();
        let one_segment =
            Timing { last_number: Some(timing.first_number), period_length: None, ..*timing };
        Self::uniform(&one_segment, seconds * timing.timescale as f64, element)
    }

    /// The segments that the `S` elements of a SegmentTimeline list. `None` if the last element
    /// repeats to the end of the Period, and nothing says where that is.
    pub fn from_entries(timing: &Timing, entries: &[&Element]) -> Result<Option<Self>, Diagnostic> {
        let mut timeline = Self::default();
        let mut next_number = timing.first_number;
        for (position, entry) in entries.iter().enumerate() {
            let first = first_segment(entry, next_number, timeline.end)?;
            let repeats: Option<i64> =
                entry.parse_attribute("r", "a whole number", |value| value.parse().ok())?;

            // A negative `@r` repeats up to the next element, or else to the end of the Period.
            let count = if let Ok(repeats) = u64::try_from(repeats.unwrap_or(0)) {
                repeats + 1
            } else if let Some(next_entry) = entries.get(position + 1) {
                count_until_entry(first, next_entry)?
            } else {
                return timeline.repeat_to_end(timing, first, first.ticks as f64, entry);
            };

            let until_end = timing.segments_until_end(first.time, first.ticks as f64);
            let in_period = until_end.map_or(count, round_up);
            let counts = RunCounts { count, expected: in_period, required: in_period };
            timeline.push(timing, first, counts, entry)?;
            next_number = first.number.saturating_add(count);
        }

        if timeline.expected == 0 {
            // No segment starts inside the Period, so the two must count time from different
            // origins. Ignore the Period's length, and require every segment.
            timeline.expected = timeline.count;
            timeline.required = timeline.count;
        }
        Ok(Some(timeline))
    }

    /// Every segment, in order.
    pub fn segments(&self) -> impl Iterator<Item = SegmentTiming> {
        self.runs.iter().flat_map(|&SegmentRun { first, count }| {
            (0..count).map(move |position| SegmentTiming {
                number: first.number + position,
                time: first.time + position * first.ticks,
                ticks: first.ticks,
            })
        })
    }

    /// Repeats `first` up to the end of the Period. `exact_ticks` is its duration before rounding.
    fn repeat_to_end(
        mut self,
        timing: &Timing,
        first: SegmentTiming,
        exact_ticks: f64,
        element: &Element,
    ) -> Result<Option<Self>, Diagnostic> {
        let Some(counts) = timing.count_until_end(first.time, exact_ticks) else {
            return Ok(None);
        };
        self.push(timing, first, counts, element)?;
        Ok(Some(self))
    }

    /// Appends a run that starts with `first`, cut short at `@endNumber`, and checks the limits.
    fn push(
        &mut self,
        timing: &Timing,
        first: SegmentTiming,
        counts: RunCounts,
        element: &Element,
    ) -> Result<(), Diagnostic> {
        let mut count = counts.count;
        if let Some(last_number) = timing.last_number {
            let numbers_left = last_number.saturating_add(1).saturating_sub(first.number);
            count = count.min(numbers_left);
        }

        let expected = counts.expected.min(count);
        let required = counts.required.min(count);
        if expected > 0 {
            self.expected = self.count.saturating_add(expected);
            self.required = self.count.saturating_add(required);
        }
        self.count = self.count.saturating_add(count);

        // The one extra segment that `count_until_end` may add does not count against the limit.
        let without_extra = self.expected.max(self.count.saturating_sub(1));
        limits::check_segment_count(without_extra, element.line)?;

        let run = SegmentRun { first, count };
        let Some(end) = run.checked_end() else {
            return Err(element.diagnostic("segment times or numbers pass 2^64; lower them"));
        };
        self.end = end;
        self.runs.push(run);
        Ok(())
    }
}

impl SegmentRun {
    /// The tick at which the run ends. `None` if its times or its numbers overflow.
    fn checked_end(&self) -> Option<u64> {
        self.first.number.checked_add(self.count)?;
        let length = self.first.ticks.checked_mul(self.count)?;
        self.first.time.checked_add(length)
    }
}

/// The first segment of an `S` element. Without `@n` and `@t`, it follows the segment before.
fn first_segment(
    entry: &Element,
    next_number: u64,
    next_time: u64,
) -> Result<SegmentTiming, Diagnostic> {
    let ticks = entry.number("d")?;
    let number = entry.number("n")?.unwrap_or(next_number);
    let time = entry.number("t")?.unwrap_or(next_time);
    let Some(ticks) = ticks else {
        return Err(entry.diagnostic("S has no @d; give the segment's duration"));
    };
    Ok(SegmentTiming { number, time, ticks })
}

/// How many segments like `first` it takes to reach the start of the `S` element `next`.
fn count_until_entry(first: SegmentTiming, next: &Element) -> Result<u64, Diagnostic> {
    let Some(next_time) = next.number("t")? else {
        return Err(next.diagnostic("S has no @t, though the one before repeats up to it; add one"));
    };
    let length = next_time.saturating_sub(first.time);
    Ok(length.div_ceil(first.ticks.max(1)))
}

/// Rounds a number of segments up, ignoring floating-point error. A negative number becomes 0.
fn round_up(segments: f64) -> u64 {
    (segments - FLOAT_TOLERANCE).ceil() as u64
}

/// Rounds a number of segments down, ignoring floating-point error. A negative number becomes 0.
fn round_down(segments: f64) -> u64 {
    (segments + FLOAT_TOLERANCE) as u64
}
