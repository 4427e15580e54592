//! When a pushed manifest may be served. No I/O, and time is an argument.
//!
//! A manifest that goes backwards is either a late copy of an old one or the first word of an
//! encoder that has started again, and its text cannot tell which. Its segments can: only a new run
//! uploads them all anew. So it waits, and is served if they come.

use super::state::{Scene, pushed};
use super::transition::{Succession, succession};
use super::versions::compare;
use crate::catalog::{File, StagedManifest};
use crate::manifest::{Entry, FilePath, Listing, Manifest};

/// A segment will never come if one after it came this many microseconds ago. Encoders do not send
/// again what an outage has cost them.
const LOST_AFTER: u64 = 10_000_000;

/// A manifest is reported once it has waited this many microseconds.
const HELD_AFTER: u64 = 5_000_000;

/// Says how `new` would follow the manifest that is served at `path`, if it may be served now.
pub fn judge(scene: &Scene, path: &FilePath, stamp: u64, file: &File) -> Option<Succession> {
    let new = scene.texts.get(path, file)?;
    let succession = succession(scene, path, stamp, new, Some(file))?;
    let settled =
        |path: &FilePath| scene.title.files.contains_key(path) && !scene.arriving.contains(path);
    let has_segments = |listing: &Listing| {
        // A playlist must have its losses marked first. DASH has no mark, and players expect a 404.
        let lost = lost(scene, listing, succession);
        listing.tail.iter().all(|entry| !scene.arriving.contains(&entry.span.path))
            && listing.entries.iter().zip(lost).all(|(entry, lost)| {
                entry.gap
                    || (lost && !can_mark_gaps(path))
                    || (stamp_of(scene, entry, succession).is_some()
                        && entry.init.as_ref().is_none_or(|init| settled(&init.path)))
            })
    };
    let ready = new.listings.iter().all(has_segments)
        && new.playlists.iter().all(|path| scene.title.files.contains_key(path))
        && new.assets.iter().all(|path| !scene.arriving.contains(path));
    ready.then_some(succession)
}

/// The lines of a playlist that name segments which will never come.
pub fn lost_in(scene: &Scene, path: &FilePath, stamp: u64, new: &Manifest) -> Vec<u32> {
    let succession = succession(scene, path, stamp, new, None);
    let Some(succession) = succession.filter(|_| can_mark_gaps(path)) else {
        return Vec::new();
    };
    let entries = new
        .listings
        .iter()
        .flat_map(|listing| listing.entries.iter().zip(lost(scene, listing, succession)));
    entries.filter(|(_, lost)| *lost).map(|(entry, _)| entry.line).collect()
}

/// [`lost_in`] for a staged manifest.
pub fn lost_lines(scene: &Scene, path: &FilePath, stamp: u64, file: &File) -> Vec<u32> {
    scene.texts.get(path, file).map(|new| lost_in(scene, path, stamp, new)).unwrap_or_default()
}

/// A file that a staged manifest has waited long for, and that is not on its way. A late copy of an
/// old manifest, whose segments may have expired, is no cause for alarm.
pub fn held_up_by<'a>(
    scene: &Scene<'a>,
    stamp: u64,
    staged: &StagedManifest,
) -> Option<&'a FilePath> {
    let Scene { title, texts, arriving, now } = scene;
    let new = texts.get(&staged.path, &staged.file)?;
    let served = title.files.get(&staged.path).and_then(|file| texts.get(&staged.path, file));
    if stamp + HELD_AFTER > *now || served.is_some_and(|old| compare(new, old).is_lt()) {
        return None;
    }
    let entries = new.listings.iter().flat_map(|listing| &listing.entries);
    let spans = entries.filter(|entry| !entry.gap);
    let spans = spans.flat_map(|entry| [entry.init.as_deref(), Some(&entry.span)]).flatten();
    let mut needed = spans.map(|span| &span.path).chain(&new.playlists);
    needed.find(|path| !title.files.contains_key(*path) && !arriving.contains(*path))
}

/// The stamp of an entry's segment, if the one that the manifest means is there.
pub fn stamp_of(scene: &Scene, entry: &Entry, succession: Succession) -> Option<u64> {
    let file = scene.title.files.get(&entry.span.path)?;
    let stamp = pushed(file).stamp;
    let whole = entry.span.range.as_ref().is_none_or(|range| range.end <= file.size());
    (whole && stamp >= succession.floor && !scene.arriving.contains(&entry.span.path))
        .then_some(stamp)
}

/// A listing with those of its uncertain last segments that did come.
pub fn with_tail(scene: &Scene, listing: &Listing, succession: Succession) -> Listing {
    let mut whole = listing.clone();
    let came = listing.tail.iter().take_while(|entry| stamp_of(scene, entry, succession).is_some());
    whole.entries.extend(came.cloned());
    whole
}

fn can_mark_gaps(path: &FilePath) -> bool {
    path.extension().as_deref() != Some("mpd")
}

/// For each entry, whether its segment has been overtaken for too long to be still on its way.
fn lost(scene: &Scene, listing: &Listing, succession: Succession) -> Vec<bool> {
    let mut overtaken = false;
    let mut lost: Vec<_> = (listing.entries.iter().rev())
        .map(|entry| match stamp_of(scene, entry, succession) {
            Some(stamp) => {
                overtaken |= stamp.saturating_add(LOST_AFTER) < scene.now;
                false
            }
            None => overtaken && !entry.gap && !scene.arriving.contains(&entry.span.path),
        })
        .collect();
    lost.reverse();
    lost
}
