//! When a pushed manifest may be served. No I/O, and time is an argument.
//!
//! A manifest that goes backwards is either a late copy of an old one or the first word of an
//! encoder that has started again, and its text cannot tell which. Its segments can: only a new run
//! uploads them all anew. So it waits, and is served if they come.

use super::state::{IngestState, push_record};
use super::transition::{Transition, transition};
use super::versions::compare;
use crate::catalog::{File, StagedManifest};
use crate::manifest::{Entry, FilePath, Listing, Manifest};

/// A segment will never come if one after it came this many microseconds ago. Encoders do not send
/// again what an outage has cost them.
const LOST_AFTER_MICROS: u64 = 10_000_000;

/// A manifest is reported once it has waited this many microseconds.
const HELD_AFTER_MICROS: u64 = 5_000_000;

/// Says how `new` would follow the manifest that is served at `path`, if it may be served now.
pub fn ready_to_serve(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    file: &File,
) -> Option<Transition> {
    let new = state.manifests.get(path, file)?;
    let transition = transition(state, path, stamp, new, Some(file))?;
    let settled =
        |path: &FilePath| state.title.files.contains_key(path) && !state.arriving.contains(path);
    let has_segments = |listing: &Listing| {
        // A playlist must have its losses marked first. DASH has no mark, and players expect a 404.
        let lost = lost(state, listing, transition);
        listing.tail.iter().all(|entry| !state.arriving.contains(&entry.span.path))
            && listing.entries.iter().zip(lost).all(|(entry, lost)| {
                entry.gap
                    || (lost && !can_mark_gaps(path))
                    || (stamp_of(state, entry, transition).is_some()
                        && entry.init.as_ref().is_none_or(|init| settled(&init.path)))
            })
    };
    let ready = new.listings.iter().all(has_segments)
        && new.playlists.iter().all(|path| state.title.files.contains_key(path))
        && new.assets.iter().all(|path| !state.arriving.contains(path));
    ready.then_some(transition)
}

/// The lines of a playlist that name segments which will never come.
pub fn lost_in(state: &IngestState, path: &FilePath, stamp: u64, new: &Manifest) -> Vec<u32> {
    let transition = transition(state, path, stamp, new, None);
    let Some(transition) = transition.filter(|_| can_mark_gaps(path)) else {
        return Vec::new();
    };
    let entries = new
        .listings
        .iter()
        .flat_map(|listing| listing.entries.iter().zip(lost(state, listing, transition)));
    entries.filter(|(_, lost)| *lost).map(|(entry, _)| entry.line).collect()
}

/// [`lost_in`] for a staged manifest.
pub fn lost_lines(state: &IngestState, path: &FilePath, stamp: u64, file: &File) -> Vec<u32> {
    state.manifests.get(path, file).map(|new| lost_in(state, path, stamp, new)).unwrap_or_default()
}

/// A file that a staged manifest has waited long for, and that is not on its way. A late copy of an
/// old manifest, whose segments may have expired, is no cause for alarm.
pub fn held_up_by<'a>(
    state: &IngestState<'a>,
    stamp: u64,
    staged: &StagedManifest,
) -> Option<&'a FilePath> {
    let IngestState { title, manifests, arriving, now } = state;
    let new = manifests.get(&staged.path, &staged.file)?;
    let served = title.files.get(&staged.path).and_then(|file| manifests.get(&staged.path, file));
    if stamp + HELD_AFTER_MICROS > *now || served.is_some_and(|old| compare(new, old).is_lt()) {
        return None;
    }
    let entries = new.listings.iter().flat_map(|listing| &listing.entries);
    let spans = entries.filter(|entry| !entry.gap);
    let spans = spans.flat_map(|entry| [entry.init.as_deref(), Some(&entry.span)]).flatten();
    let mut needed = spans.map(|span| &span.path).chain(&new.playlists);
    needed.find(|path| !title.files.contains_key(*path) && !arriving.contains(*path))
}

/// The stamp of an entry's segment, if the one that the manifest means is there.
pub fn stamp_of(state: &IngestState, entry: &Entry, transition: Transition) -> Option<u64> {
    let file = state.title.files.get(&entry.span.path)?;
    let stamp = push_record(file).stamp;
    let whole = entry.span.range.as_ref().is_none_or(|range| range.end <= file.size());
    (whole && stamp >= transition.floor && !state.arriving.contains(&entry.span.path))
        .then_some(stamp)
}

/// A listing with those of its uncertain last segments that did come.
pub fn with_tail(state: &IngestState, listing: &Listing, transition: Transition) -> Listing {
    let mut whole = listing.clone();
    let came = listing.tail.iter().take_while(|entry| stamp_of(state, entry, transition).is_some());
    whole.entries.extend(came.cloned());
    whole
}

fn can_mark_gaps(path: &FilePath) -> bool {
    path.extension().as_deref() != Some("mpd")
}

/// For each entry, whether its segment has been overtaken for too long to be still on its way.
fn lost(state: &IngestState, listing: &Listing, transition: Transition) -> Vec<bool> {
    let mut overtaken = false;
    let mut lost: Vec<_> = (listing.entries.iter().rev())
        .map(|entry| match stamp_of(state, entry, transition) {
            Some(stamp) => {
                overtaken |= stamp.saturating_add(LOST_AFTER_MICROS) < state.now;
                false
            }
            None => overtaken && !entry.gap && !state.arriving.contains(&entry.span.path),
        })
        .collect();
    lost.reverse();
    lost
}
