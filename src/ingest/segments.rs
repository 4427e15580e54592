//! Which segments of a pushed manifest are there, and which are lost.

use super::parsed::ParsedManifest;
use super::reuse::is_former_filler;
use super::state::IngestState;
use super::transition::{Transition, transition};
use crate::catalog::{Retention, StagedManifest};
use crate::manifest::{FilePath, ListedSegment, ListedTrack, Span};

/// A missing segment counts as lost once a later one has been stored for this long. Encoders do not
/// retry the uploads that fail during an outage.
const LOST_AFTER_MICROS: u64 = 10_000_000;

/// How long a manifest waits for a last segment that has expired. The encoder may be using the name
/// again for new video, in an upload that the manifest has just overtaken.
const EXPIRED_WAIT_MICROS: u64 = 500_000;

/// The stamp of an entry's segment. `None` unless the segment is stored whole, belongs to this run
/// or is reused, and is not about to be replaced.
pub fn stamp_of(state: &IngestState, entry: &ListedSegment, transition: Transition) -> Option<u64> {
    let record = state.record(&entry.span.path);
    let is_current = record.stamp >= transition.floor || record.retention == Retention::Reused;
    (is_stored(state, &entry.span) && is_current).then_some(record.stamp)
}

/// Whether all the bytes of `span` are stored, and are not about to be replaced.
pub fn is_stored(state: &IngestState, span: &Span) -> bool {
    let Some(file) = state.file(&span.path) else {
        return false;
    };
    let is_whole = span.range.as_ref().is_none_or(|range| range.end <= file.size());
    is_whole && !state.is_arriving(&span.path)
}

/// A copy of `listing` whose entries go on into its [`ListedTrack::tail`], as far as that was uploaded.
pub fn with_tail(
    state: &IngestState,
    listing: &ListedTrack,
    transition: Transition,
) -> ListedTrack {
    let uploaded =
        listing.tail.iter().take_while(|entry| stamp_of(state, entry, transition).is_some());
    let mut extended = listing.clone();
    extended.entries.extend(uploaded.cloned());
    extended
}

/// Whether the manifest at `path` is an HLS playlist, which has `EXT-X-GAP`.
pub fn can_mark_gaps(path: &FilePath) -> bool {
    !path.is_mpd()
}

/// The numbers of the lines in the playlist `new` that name lost segments. Empty for an MPD.
pub fn lost_lines(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    new: &ParsedManifest,
) -> Vec<u32> {
    if !can_mark_gaps(path) {
        return Vec::new();
    }
    let Some(transition) = transition(state, path, stamp, new, None) else {
        return Vec::new();
    };

    let mut lines = Vec::new();
    for listing in &new.listings {
        let lost = lost_flags(state, listing, stamp, transition);
        for (entry, is_lost) in listing.entries.iter().zip(lost) {
            if is_lost {
                lines.push(entry.line);
            }
        }
    }
    lines
}

/// Whether a staged playlist names lost segments that are not marked as gaps yet.
pub fn has_unmarked_gaps(state: &IngestState, stamp: u64, staged: &StagedManifest) -> bool {
    let parsed = state.manifests.get(&staged.path, &staged.file);
    parsed.is_some_and(|new| !lost_lines(state, &staged.path, stamp, new).is_empty())
}

/// For each entry of a listing that was pushed with `stamp`, whether its segment is lost.
pub fn lost_flags(
    state: &IngestState,
    listing: &ListedTrack,
    stamp: u64,
    transition: Transition,
) -> Vec<bool> {
    let has_waited = stamp + EXPIRED_WAIT_MICROS <= state.now;
    let has_expired = |path: &FilePath| {
        let is_absent = state.file(path).is_none() && !state.is_arriving(path);
        let is_of_this_run = |stamp| !transition.restart && stamp >= transition.floor;
        is_absent && state.history.expired_stamp(path).is_some_and(is_of_this_run)
    };

    let mut lost = vec![false; listing.entries.len()];
    let mut has_later_segment = false;
    let mut later_segment_is_old = false;
    let times = arrival_times(state, listing, stamp, transition);
    for (index, entry) in listing.entries.iter().enumerate().rev() {
        let is_missing = times[index].is_none() && !state.is_arriving(&entry.span.path);
        let number = listing.first_number.saturating_add(index as u64);
        let needs_expired_file = has_expired(&entry.span.path)
            || is_former_filler(state, &entry.span.path, number, transition)
            || entry.init.as_ref().is_some_and(|init| has_expired(&init.path));
        let is_known_filler = state.history.was_listed_again(&entry.span.path);
        let is_lost = (is_missing && later_segment_is_old)
            || (needs_expired_file && (has_later_segment || has_waited || is_known_filler));
        lost[index] = is_lost && !entry.gap;

        if let Some(time) = times[index] {
            has_later_segment = true;
            later_segment_is_old |= time.saturating_add(LOST_AFTER_MICROS) < state.now;
        }
    }
    lost
}

/// For each entry whose segment is there, when the stream got to it. That is the segment's stamp,
/// unless it is a filler that was uploaded out of turn. Then it is `stamp`, that of the listing.
fn arrival_times(
    state: &IngestState,
    listing: &ListedTrack,
    stamp: u64,
    transition: Transition,
) -> Vec<Option<u64>> {
    let mut times = Vec::new();
    let mut newest = 0;
    for entry in &listing.entries {
        let Some(own) = stamp_of(state, entry, transition) else {
            times.push(None);
            continue;
        };
        let record = state.record(&entry.span.path);
        let is_reused = record.retention == Retention::Reused || record.expires.is_some();
        times.push(Some(if is_reused || own < newest { stamp } else { own }));
        newest = newest.max(own);
    }
    times
}
