//! Whether a staged manifest may be served yet. There is no I/O here, and the time is an argument.

use std::collections::HashSet;

use super::second_encoder;
use super::segments::{can_mark_gaps, lost_flags, stamp_of};
use super::state::IngestState;
use super::transition::{Transition, transition};
use super::versions::{compare, entries};
use crate::catalog::{Retention, StagedManifest};
use crate::manifest::{FilePath, ListedTrack, Manifest};

/// How long a manifest waits for a child playlist, or for a segment that is in no track.
const ABSENT_FILE_WAIT_MICROS: u64 = 10_000_000;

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

    let ready = new.listings.iter().all(|it| has_segments(state, path, it, stamp, transition))
        && has_other_files(state, path, stamp, new)
        && !is_late_copy(state, path, stamp, new, transition)
        && !second_encoder::must_wait(state, path, stamp, new);
    ready.then_some(transition)
}

/// Whether a listing in the manifest at `path` has no segment left to wait for.
fn has_segments(
    state: &IngestState,
    path: &FilePath,
    listing: &ListedTrack,
    stamp: u64,
    transition: Transition,
) -> bool {
    if listing.tail.iter().any(|entry| state.is_arriving(&entry.span.path)) {
        return false;
    }

    let is_settled = |path: &FilePath| state.file(path).is_some() && !state.is_arriving(path);
    let lost = lost_flags(state, listing, stamp, transition);
    for (entry, is_lost) in listing.entries.iter().zip(lost) {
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

/// Whether `new` has no child playlist, asset or segment outside its tracks left to wait for.
fn has_other_files(state: &IngestState, path: &FilePath, stamp: u64, new: &Manifest) -> bool {
    if new.assets.iter().chain(&new.unordered).any(|file| state.is_arriving(file)) {
        return false;
    }
    if stamp + ABSENT_FILE_WAIT_MICROS <= state.now {
        return true;
    }

    // The served version has had the wait for the files that it names.
    let mut given_up = HashSet::new();
    if let Some(served) = state.served_manifest(path) {
        given_up.extend(served.playlists.iter().chain(&served.unordered));
    }
    let mut needed = new.playlists.iter().chain(&new.unordered);
    needed.all(|file| state.file(file).is_some() || given_up.contains(file))
}

/// Whether `new` would restart the stream with no new upload, as one that lists only fillers can.
fn is_late_copy(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    new: &Manifest,
    transition: Transition,
) -> bool {
    if !transition.restart || state.file(path).is_none() {
        return false;
    }

    let mut has_media = false;
    for entry in entries(new) {
        let Some(uploaded) = stamp_of(state, entry, transition) else { continue };
        has_media = true;
        // A running stream may upload its filler again at any later time.
        let is_filler = state.record(&entry.span.path).retention == Retention::Reused;
        if uploaded >= transition.floor && !(is_filler && uploaded > stamp) {
            return false;
        }
    }
    has_media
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
    needed.extend(&new.unordered);
    needed.extend(&new.playlists);
    needed.into_iter().find(|path| state.file(path).is_none() && !state.is_arriving(path))
}
