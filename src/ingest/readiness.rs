//! Whether a staged manifest may be served yet, and which of its segments are missing or lost.
//! There is no I/O here, and the time is an argument.

use super::state::{IngestState, push_record};
use super::transition::{Transition, transition};
use super::versions::{compare, entries};
use crate::catalog::StagedManifest;
use crate::manifest::{FilePath, ListedSegment, ListedTrack, Manifest};

/// A missing segment counts as lost once a later one has been stored for this long. Encoders do not
/// retry the uploads that fail during an outage.
const LOST_AFTER_MICROS: u64 = 10_000_000;

/// A staged manifest is reported as held up once it has waited this long for a file.
const HELD_AFTER_MICROS: u64 = 5_000_000;

/// How a staged manifest follows the served one, or `None` if it may not be served now.
pub fn ready_to_serve(
    state: &IngestState,
    stamp: u64,
    staged: &StagedManifest,
) -> Option<Transition> {
    let StagedManifest { path, file } = staged;
    let new = state.manifests.get(path, file)?;
    let transition = transition(state, path, stamp, new, Some(file))?;

    let ready = new.listings.iter().all(|listing| has_segments(state, path, listing, transition))
        && new.playlists.iter().all(|playlist| state.file(playlist).is_some())
        && new.assets.iter().all(|asset| !state.is_arriving(asset));
    ready.then_some(transition)
}

/// Whether a listing in the manifest at `path` has no segment left to wait for.
fn has_segments(
    state: &IngestState,
    path: &FilePath,
    listing: &ListedTrack,
    transition: Transition,
) -> bool {
    if listing.tail.iter().any(|entry| state.is_arriving(&entry.span.path)) {
        return false;
    }

    let is_settled = |path: &FilePath| state.file(path).is_some() && !state.is_arriving(path);
    for (entry, is_lost) in listing.entries.iter().zip(lost_flags(state, listing, transition)) {
        // A playlist waits until its lost segments are marked as gaps. An MPD has no such mark, so
        // it is served as it is, and players get a 404 for the segment.
        if entry.gap || (is_lost && !can_mark_gaps(path)) {
            continue;
        }
        let has_media = stamp_of(state, entry, transition).is_some();
        let has_init = entry.init.as_ref().is_none_or(|init| is_settled(&init.path));
        if !has_media || !has_init {
            return false;
        }
    }
    true
}

/// The numbers of the lines in the playlist `new` that name lost segments. Empty for an MPD.
pub fn lost_lines(state: &IngestState, path: &FilePath, stamp: u64, new: &Manifest) -> Vec<u32> {
    if !can_mark_gaps(path) {
        return Vec::new();
    }
    let Some(transition) = transition(state, path, stamp, new, None) else {
        return Vec::new();
    };

    let mut lines = Vec::new();
    for listing in &new.listings {
        for (entry, is_lost) in listing.entries.iter().zip(lost_flags(state, listing, transition)) {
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

/// A file that a staged manifest has waited too long for, and that is not being uploaded.
pub fn held_up_by<'a>(
    state: &IngestState<'a>,
    stamp: u64,
    staged: &StagedManifest,
) -> Option<&'a FilePath> {
    if stamp + HELD_AFTER_MICROS > state.now {
        return None;
    }
    let new = state.manifests.get(&staged.path, &staged.file)?;
    // The segments of a late copy of an old version may have expired, which is not worth a report.
    if state.served_manifest(&staged.path).is_some_and(|old| compare(new, old).is_lt()) {
        return None;
    }

    let mut needed = Vec::new();
    for entry in entries(new).filter(|entry| !entry.gap) {
        if let Some(init) = &entry.init {
            needed.push(&init.path);
        }
        needed.push(&entry.span.path);
    }
    needed.extend(&new.playlists);
    needed.into_iter().find(|path| state.file(path).is_none() && !state.is_arriving(path))
}

/// The stamp of an entry's segment. `None` unless the segment is stored whole, belongs to this run,
/// and is not about to be replaced.
pub fn stamp_of(state: &IngestState, entry: &ListedSegment, transition: Transition) -> Option<u64> {
    let file = state.file(&entry.span.path)?;
    let stamp = push_record(file).stamp;
    let is_whole = entry.span.range.as_ref().is_none_or(|range| range.end <= file.size());
    let is_current = stamp >= transition.floor && !state.is_arriving(&entry.span.path);
    (is_whole && is_current).then_some(stamp)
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
fn can_mark_gaps(path: &FilePath) -> bool {
    path.extension().as_deref() != Some("mpd")
}

/// For each entry of a listing, whether its segment is lost: see [`LOST_AFTER_MICROS`].
fn lost_flags(state: &IngestState, listing: &ListedTrack, transition: Transition) -> Vec<bool> {
    let mut lost = vec![false; listing.entries.len()];
    let mut later_segment_is_old = false;
    for (index, entry) in listing.entries.iter().enumerate().rev() {
        if let Some(stamp) = stamp_of(state, entry, transition) {
            later_segment_is_old |= stamp.saturating_add(LOST_AFTER_MICROS) < state.now;
        } else if later_segment_is_old {
            lost[index] = !entry.gap && !state.is_arriving(&entry.span.path);
        }
    }
    lost
}
