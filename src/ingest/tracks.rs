//! Updating a track from one version of its manifest to the next. Segment numbers only ever grow,
//! even when the encoder restarts.

use super::segments::stamp_of;
use super::state::{IngestState, push_record};
use super::transition::Transition;
use crate::catalog::{Track, TrackEdit};
use crate::manifest::{ListedTrack, Segment};

/// The most places in a track at which a listing's first segment is tried.
const MAX_ALIGNMENTS: usize = 16;

/// How a listing lines up with a track that has some of the same segments.
struct Overlap {
    /// The number of the track's first segment once the listing is applied.
    first_number: u64,
    /// How many entries at the start of the listing the track does not need to be given.
    known_entries: usize,
}

/// The edit that brings a track up to date with the listing `new`, if it needs one.
///
/// `old` is the same listing in the version that was served before, and `old_ceiling` is that
/// version's [`EncoderRun::ceiling`](crate::catalog::EncoderRun::ceiling).
pub fn next_edit(
    state: &IngestState,
    new: &ListedTrack,
    old: Option<&ListedTrack>,
    old_ceiling: u64,
    transition: Transition,
) -> Option<TrackEdit> {
    let stamps = new.entries.iter().filter_map(|entry| stamp_of(state, entry, transition));
    let newest_stamp = stamps.clone().max()?;
    // A reused file may be from an earlier run.
    let oldest_stamp = stamps.filter(|&stamp| stamp >= transition.floor).min();
    let oldest_stamp = oldest_stamp.unwrap_or(transition.floor);
    let segments = new.entries.iter().map(|entry| Segment {
        span: entry.span.clone(),
        init: entry.init.clone(),
        gap: entry.gap || stamp_of(state, entry, transition).is_none(),
    });

    let Some(track) = find_track(state, new, old) else {
        return Some(TrackEdit::new(&unused_id(state, &new.id), 0, Some(oldest_stamp), segments));
    };
    let end = track.numbers().end;
    let floor = track.floor.unwrap_or(0);

    // A restart replaces the track's segments, unless another manifest over the same segments has
    // done so already, which raised the track's floor.
    let needs_restart = transition.restart && floor < old_ceiling;
    if track.segments.is_empty() || needs_restart {
        return Some(TrackEdit::new(&track.id, end, Some(oldest_stamp), segments));
    }

    let dropped = old.map_or(0, |old| new.first_number.saturating_sub(old.first_number));
    if let Some(Overlap { first_number, known_entries }) = overlap(track, new, dropped) {
        let added = segments.skip(known_entries);
        return Some(TrackEdit::new(&track.id, first_number, Some(floor), added));
    }

    // The listing lies wholly behind the track or wholly ahead of it. Behind, it changes nothing.
    let last_file = track.segments.back().and_then(|last| state.file(&last.span.path));
    let follows_old = old.is_some_and(|old| overlap(track, old, 0).is_some());
    if !follows_old && last_file.is_some_and(|file| push_record(file).stamp > newest_stamp) {
        return None;
    }

    // The versions in between were never served, but their segments still use up numbers.
    let skipped = old.map_or(0, |old| {
        let old_end = old.first_number.saturating_add(old.entries.len() as u64);
        new.first_number.saturating_sub(old_end)
    });
    Some(TrackEdit::new(&track.id, end.saturating_add(skipped), Some(floor), segments))
}

/// `id`, or the first of `id-2`, `id-3` and so on that no track has.
fn unused_id(state: &IngestState, id: &str) -> String {
    let mut candidate = id.to_owned();
    let mut number = 1;
    while state.title.track(&candidate).is_some() {
        number += 1;
        candidate = format!("{id}-{number}");
    }
    candidate
}

/// The existing track that a listing describes. Shared segments count for more than a shared id, so
/// that an HLS playlist and an MPD over the same segments update the same track.
fn find_track<'a>(
    state: &'a IngestState,
    new: &ListedTrack,
    old: Option<&ListedTrack>,
) -> Option<&'a Track> {
    let with_same_id = state.title.track(&new.id).map(|(_, track)| track);
    for track in with_same_id.into_iter().chain(&state.title.tracks) {
        let overlaps = |listing| overlap(track, listing, 0).is_some();
        if overlaps(new) || old.is_some_and(overlaps) {
            return Some(track);
        }
    }
    // A listing that is new to its manifest must not take over another manifest's track.
    with_same_id.filter(|track| old.is_some() || track.segments.is_empty())
}

/// Lines a listing up with a track, so that they agree wherever both have a segment. A filler that
/// repeats can make several places fit, so the track's index `expected_start` is tried first.
fn overlap(track: &Track, listing: &ListedTrack, expected_start: u64) -> Option<Overlap> {
    let track_len = track.segments.len();
    let listing_start = &listing.entries.first()?.span;
    let track_start = &track.segments.front()?.span;
    let agree_from = |track_index: usize, listing_index: usize| {
        let segments = track.segments.iter().skip(track_index);
        let mut pairs = segments.zip(&listing.entries[listing_index..]);
        pairs.all(|(segment, entry)| segment.span == entry.span)
    };

    let expected = usize::try_from(expected_start).ok().filter(|&index| index < track_len);
    let same_start = (0..track_len).filter(|&index| track.segments[index].span == *listing_start);
    let mut starts = expected.into_iter().chain(same_start.take(MAX_ALIGNMENTS));
    if let Some(index) = starts.find(|&index| agree_from(index, 0)) {
        let first_number = track.first + index as u64;
        return Some(Overlap { first_number, known_entries: track_len - index });
    }

    let index = listing.entries.iter().position(|entry| entry.span == *track_start)?;
    let overlap = Overlap { first_number: track.first, known_entries: index + track_len };
    agree_from(0, index).then_some(overlap)
}
