//! The durations in an MP4 `sidx` box (ISO/IEC 14496-12, section 8.16.3).

use std::time::Duration;

use super::boxes::{find, number};

const ENTRY_BYTES: usize = 12;

/// The duration of each entry of the first `sidx` box in `bytes`.
pub fn subsegment_durations(bytes: &[u8]) -> Option<Vec<Duration>> {
    let index = find(bytes, &[b"sidx"])?;
    let timescale = u32::try_from(number(index, 8, 4)?).ok()?;
    let count_offset = if index.first() == Some(&0) { 22 } else { 30 };
    let count = number(index, count_offset, 2)? as usize;

    let entries = index.get(count_offset + 2..)?.chunks_exact(ENTRY_BYTES).take(count);
    entries.map(|entry| Duration::from_secs(number(entry, 4, 4)?).checked_div(timescale)).collect()
}
