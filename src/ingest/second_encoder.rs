//! Two encoders that push the same stream under the same names, one behind the other.
//!
//! The first manifest of the second encoder looks just like that of a restart: it goes back, and
//! its segments have been uploaded again. The difference is that after a restart, nobody carries
//! the served manifest on. So a manifest that goes back waits until the served one has stood still.

use std::time::Duration;

use super::state::IngestState;
use super::versions::{compare, entries};
use crate::catalog::SecondEncoder;
use crate::manifest::{FilePath, Manifest};

/// After this many segment durations with no new version, an encoder counts as stopped. One that is
/// running must send a version within 1.5 (RFC 8216, section 6.2.1).
const SILENT_SEGMENTS: u64 = 2;

/// How many segment durations a second encoder gets to catch up once the first has stopped. If it
/// is still behind then, going back is better than standing still.
const CATCH_UP_SEGMENTS: u64 = 10;

/// The segment duration that is assumed if a manifest states a shorter one, or none.
const MIN_SEGMENT_DURATION: Duration = Duration::from_secs(1);

/// Whether `new`, which was pushed to `path` with `stamp`, must wait because it is behind the served
/// version and may come from a second encoder.
pub fn must_wait(state: &IngestState, path: &FilePath, stamp: u64, new: &Manifest) -> bool {
    let Some(served) = state.served_manifest(path).filter(|served| compare(new, served).is_lt())
    else {
        return false;
    };
    let record = state.record(path);
    let segment = segment_micros(served);
    let continues_second = |manifest: &Manifest| {
        record.run.second_encoder.is_some_and(|second| edge(manifest) >= second.edge)
    };

    if continues_second(new) {
        // Its own stamp counts, so that it is never served if both encoders have stopped.
        return stamp < record.stamp + CATCH_UP_SEGMENTS * segment;
    }
    let is_running = served.live && record.run.has_advanced;
    if !is_running {
        return false;
    }

    let mut last_heard = record.stamp;
    for (other_stamp, other) in state.staged_at(path) {
        if compare(other, served).is_gt() || continues_second(other) {
            last_heard = last_heard.max(other_stamp);
        }
    }
    state.now < last_heard + SILENT_SEGMENTS * segment
}

/// What is known of a second encoder once `new`, which was pushed with `stamp`, is served at `path`.
pub fn second_encoder(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    new: &Manifest,
) -> Option<SecondEncoder> {
    let served = state.served_manifest(path)?;
    let record = state.record(path);
    if compare(new, served).is_lt() {
        return None;
    }

    // A restarted encoder pushes every version on its way, so it does not jump like this: from a
    // version that is behind the served one straight to one that is ahead of it.
    if compare(new, served).is_gt() {
        let between =
            state.staged_at(path).filter(|(other, _)| (record.stamp..stamp).contains(other));
        let behind = between.filter(|(_, other)| compare(other, served).is_lt());
        for (other_stamp, other) in behind.rev() {
            let last_segment = entries(other).last().map(|entry| state.record(&entry.span.path));
            // A late copy of an old version comes without new uploads.
            if last_segment.is_some_and(|segment| segment.stamp >= record.run.ceiling) {
                return Some(SecondEncoder { stamp: other_stamp, edge: edge(other) });
            }
        }
    }

    let memory = CATCH_UP_SEGMENTS * segment_micros(served);
    record.run.second_encoder.filter(|second| stamp < second.stamp + memory)
}

/// How far the first track of a manifest has got.
fn edge(manifest: &Manifest) -> u64 {
    manifest.listings.first().map_or(0, |listing| listing.edge)
}

fn segment_micros(manifest: &Manifest) -> u64 {
    let duration = manifest.segment_duration.unwrap_or_default().max(MIN_SEGMENT_DURATION);
    duration.as_micros().min(u32::MAX.into()) as u64
}
