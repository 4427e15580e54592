//! How far a live playlist has got, which decides whether a blocking reload is answered yet.
//! Section numbers refer to the second edition of the RFC, draft-pantos-hls-rfc8216bis.

use std::time::Duration;

use super::syntax::attribute;
use crate::manifest::text;

/// A player may ask for a part that is this far past the last one, or else this many parts past it
/// (section 6.2.5.2).
const ADVANCE_TIME: Duration = Duration::from_secs(3);
const MIN_ADVANCE_PARTS: usize = 3;

/// The end of a media playlist that may still grow.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct LiveEdge {
    /// The media sequence number of the first segment that is not whole yet.
    pub next_number: u64,
    /// How many parts of that segment are listed.
    pub next_parts: usize,
    /// How many parts of the last whole segment are listed.
    pub last_parts: usize,
    pub target_duration: Duration,
    /// The target duration of a part, if the playlist has parts.
    pub part_target: Option<Duration>,
}

impl LiveEdge {
    /// The edge of a playlist that promises `CAN-BLOCK-RELOAD`, unless it has ended.
    pub fn promised_by(playlist: &[u8]) -> Option<Self> {
        let mut edge = Self::default();
        let mut can_block = false;
        for line in text::lines(playlist) {
            let line = str::from_utf8(line.content.trim_ascii()).unwrap_or_default();
            let (tag, value) = line.split_once(':').unwrap_or((line, ""));
            let mut segments = 0;
            match tag {
                "#EXT-X-SERVER-CONTROL" => {
                    can_block = attribute(value, "CAN-BLOCK-RELOAD") == Some("YES");
                }
                "#EXT-X-TARGETDURATION" => edge.target_duration = seconds(value)?,
                "#EXT-X-PART-INF" => {
                    edge.part_target = attribute(value, "PART-TARGET").and_then(seconds);
                }
                "#EXT-X-MEDIA-SEQUENCE" => segments = value.trim().parse().ok()?,
                "#EXT-X-SKIP" => segments = attribute(value, "SKIPPED-SEGMENTS")?.parse().ok()?,
                "#EXT-X-PART" => edge.next_parts += 1,
                "#EXTINF" => {
                    segments = 1;
                    edge.last_parts = std::mem::take(&mut edge.next_parts);
                }
                "#EXT-X-ENDLIST" => return None,
                _ => {}
            }
            edge.next_number = edge.next_number.saturating_add(segments);
        }
        can_block.then_some(edge)
    }

    /// Whether the playlist has the segment `number`, or with `part`, that part of it or a later one.
    /// A part past a segment's last stands for the first part of the next (section 6.2.5.2).
    pub fn has(&self, number: u64, part: Option<usize>) -> bool {
        let Some(part) = part else {
            return number < self.next_number;
        };
        match self.next_number.checked_sub(number) {
            None => false,
            Some(0) => part < self.next_parts,
            Some(1) => part < self.last_parts || self.last_parts == 0 || self.next_parts > 0,
            Some(_) => true,
        }
    }

    /// Whether `number` is more than two past the last whole segment, which no player may ask for.
    pub fn is_far_ahead(&self, number: u64) -> bool {
        number > self.next_number.saturating_add(1)
    }

    /// Whether a part of the segment `number` is further past the last part than a player may ask.
    pub fn is_part_far_ahead(&self, number: u64, part: usize) -> bool {
        let Some(target) = self.part_target.filter(|_| number >= self.next_number) else {
            return false;
        };
        let parts_in = |time: Duration| time.div_duration_f64(target) as usize;
        // A standby does not see a segment arrive, but the player may have seen all of it elsewhere.
        let may_exist = parts_in(self.target_duration).max(self.last_parts).max(self.next_parts);
        part >= may_exist.saturating_add(parts_in(ADVANCE_TIME).max(MIN_ADVANCE_PARTS))
    }

    /// The number of the last segment that is listed at least in part, and the index of its last part.
    pub fn last(&self) -> Option<(u64, Option<usize>)> {
        match self.next_parts.checked_sub(1) {
            Some(part) => Some((self.next_number, Some(part))),
            None => Some((self.next_number.checked_sub(1)?, self.last_parts.checked_sub(1))),
        }
    }
}

fn seconds(text: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(text.trim().parse().ok()?).ok()
}
