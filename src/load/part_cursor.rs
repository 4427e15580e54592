//! A viewer's way through the parts of a low-latency playlist. It does no I/O.

use std::time::Duration;

use super::manifest_version::{LowLatency, Part, Position, Segment};

/// A server refuses to wait for a segment more than this far ahead (rfc8216bis §6.2.5.2).
const MAX_SEGMENTS_AHEAD: u64 = 2;

/// A viewer's place in one low-latency rendition.
pub struct PartCursor {
    /// What to fetch next.
    pub next: Position,
    /// Parts before this are fetched only so that it can be decoded, and are not played.
    first_played: Position,
    /// The duration of the parts of this segment that are before `next`.
    time_in_segment: Duration,
}

impl PartCursor {
    /// Starts to play `hold_back` from the end, and to fetch at the key frame before that.
    pub fn join(low_latency: &LowLatency) -> Self {
        let parts = &low_latency.parts;
        let mut first_played = parts.len() - 1;
        let mut time_to_end = parts[first_played].content.duration;
        while first_played > 0 && time_to_end < low_latency.hold_back {
            first_played -= 1;
            time_to_end += parts[first_played].content.duration;
        }

        let can_start = |part: &Part| part.is_independent || part.position.part == 0;
        let first_fetched = parts[..=first_played].iter().rposition(can_start).unwrap_or(0);
        let next = parts[first_fetched].position;
        let earlier =
            parts[..first_fetched].iter().filter(|it| it.position.segment == next.segment);
        Self {
            next,
            first_played: parts[first_played].position,
            time_in_segment: earlier.map(|part| part.content.duration).sum(),
        }
    }

    /// Whether the playlist has left the viewer behind, or has restarted with lower numbers.
    pub fn is_lost(&self, segments: &[Segment]) -> bool {
        let (Some(first), Some(last)) = (segments.first(), segments.last()) else {
            return false;
        };
        !(first.key..=last.key.saturating_add(MAX_SEGMENTS_AHEAD)).contains(&self.next.segment)
    }

    /// Moves past the next part, and returns it with the time that it adds to the buffer. Where a
    /// segment's parts are not listed, it returns the whole segment. `None` at the playlist's end.
    pub fn take<'a>(
        &mut self,
        segments: &'a [Segment],
        parts: &'a [Part],
    ) -> Option<(&'a Segment, Duration)> {
        loop {
            if let Some(part) = parts.iter().find(|part| part.position == self.next) {
                let is_played = self.next >= self.first_played;
                let duration = part.content.duration;
                self.next.part += 1;
                self.time_in_segment += duration;
                return Some((&part.content, if is_played { duration } else { Duration::ZERO }));
            }

            let segment = segments.iter().rfind(|segment| segment.key == self.next.segment)?;
            let has_parts = parts.iter().any(|part| part.position.segment == segment.key);
            let rest = segment.duration.saturating_sub(self.time_in_segment);
            self.next = Position { segment: segment.key.checked_add(1)?, part: 0 };
            self.time_in_segment = Duration::ZERO;
            if !has_parts {
                return Some((segment, rest));
            }
        }
    }

    /// The duration of all that the playlist lists from `next` on.
    pub fn time_to_end(&self, segments: &[Segment], parts: &[Part]) -> Duration {
        let last_whole = segments.last().map(|segment| segment.key);
        let whole = segments.iter().rev().take_while(|segment| segment.key >= self.next.segment);
        let unfinished = parts.iter().filter(|part| Some(part.position.segment) > last_whole);

        let listed = whole.chain(unfinished.map(|part| &part.content));
        listed.map(|it| it.duration).sum::<Duration>().saturating_sub(self.time_in_segment)
    }
}
