//! Carrying a track on from one version of its manifest to the next. Numbers only ever grow.

use super::readiness;
use super::state::{IngestState, push_record};
use super::transition::Transition;
use crate::catalog::{Track, TrackEdit};
use crate::manifest::{Entry, Listing, Segment};

/// The edit that makes the title show `new`, which was `old` in a manifest with this `ceiling`.
pub fn next_edit(
    state: &IngestState,
    new: &Listing,
    old: Option<&Listing>,
    ceiling: u64,
    transition: Transition,
) -> Option<TrackEdit> {
    let stamp = |entry: &Entry| readiness::stamp_of(state, entry, transition);
    let segments = |from: usize| {
        let segment = |entry: &Entry| Segment {
            span: entry.span.clone(),
            init: entry.init.clone(),
            gap: entry.gap || stamp(entry).is_none(),
        };
        new.entries.iter().skip(from).map(segment).collect::<Vec<_>>()
    };
    let oldest = new.entries.iter().filter_map(stamp).min()?;
    let Some(track) = find(state, new, old) else {
        let taken = |id: &String| state.title.track(id).is_some();
        let id = (2..)
            .map(|n| format!("{}-{n}", new.id))
            .find(|id| !taken(id))
            .filter(|_| taken(&new.id));
        return Some(TrackEdit::new(id.as_ref().unwrap_or(&new.id), 0, Some(oldest), segments(0)));
    };
    let (end, floor) = (track.numbers().end, track.floor.or(Some(0)));

    // Another manifest over the same segments may have restarted the track already.
    if track.segments.is_empty() || (transition.restart && floor < Some(ceiling)) {
        return Some(TrackEdit::new(&track.id, end, Some(oldest), segments(0)));
    }
    let (first, known) = match overlap(track, new) {
        Some(overlap) => overlap,
        None => {
            let newest =
                track.segments.back().and_then(|last| state.title.files.get(&last.span.path));
            if newest.is_some_and(|file| push_record(file).stamp > oldest) {
                return None;
            }
            // The manifests in between were overtaken, but their segments keep their numbers.
            let old_end = old.map(|old| old.first_number.saturating_add(old.entries.len() as u64));
            (end.saturating_add(new.first_number.saturating_sub(old_end.unwrap_or(u64::MAX))), 0)
        }
    };
    Some(TrackEdit::new(&track.id, first, floor, segments(known)))
}

/// The track that a listing is. HLS and DASH over the same segments come to the same one.
fn find<'a>(state: &'a IngestState, new: &Listing, old: Option<&Listing>) -> Option<&'a Track> {
    let namesake = state.title.track(&new.id).map(|(_, track)| track);
    let shares = |track: &&Track| {
        [Some(new), old].into_iter().flatten().any(|listing| overlap(track, listing).is_some())
    };
    let sharing = namesake.into_iter().chain(&state.title.tracks).find(shares);
    sharing.or(namesake.filter(|track| old.is_some() || track.segments.is_empty()))
}

/// Where a listing and a track meet: the track's new first number, and how many of the listing's
/// entries it has already.
fn overlap(track: &Track, listing: &Listing) -> Option<(u64, usize)> {
    let (first, len) = (&listing.entries.first()?.span, track.segments.len());
    if let Some(at) = track.segments.iter().position(|segment| segment.span == *first) {
        return Some((track.first + at as u64, len - at));
    }
    let front = &track.segments.front()?.span;
    listing.entries.iter().position(|entry| entry.span == *front).map(|at| (track.first, at + len))
}
