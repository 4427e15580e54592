//! When a pushed manifest may be served. No I/O, and time is an argument.
//!
//! A manifest that goes backwards is either a late copy of an old one or the first word of an
//! encoder that has started again, and its text cannot tell which. Its segments can: only a new run
//! uploads them all anew. So it waits, and is served if they come.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::catalog::{EncoderRun, File, PushRecord, StagedManifest, Title};
use crate::manifest::{self, Entry, FilePath, Listing, Manifest};

/// A segment will never come if one after it came this many microseconds ago. Encoders do not send
/// again what an outage has cost them.
const LOST_AFTER: u64 = 10_000_000;

/// A manifest is reported once it has waited this many microseconds.
const HELD_AFTER: u64 = 5_000_000;

/// The parsed manifests of a title, served and staged.
pub struct Texts {
    parsed: HashMap<(FilePath, [u8; 16]), Manifest>,
    used: Instant,
}

/// All that a decision rests on.
pub struct Scene<'a> {
    pub title: Title,
    pub texts: &'a Texts,
    pub arriving: HashSet<FilePath>,
    pub now: u64,
}

/// What serving a manifest would be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Succession {
    pub restart: bool,
    /// Segments with a lower stamp are not the ones that the manifest means.
    pub floor: u64,
}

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

/// Which of two versions of a manifest is further on: by the tracks that both have, and then by
/// whether the stream has ended.
pub fn compare(a: &Manifest, b: &Manifest) -> Ordering {
    let edges =
        a.listings.iter().filter_map(|ours| Some(ours.edge.cmp(&listing(b, &ours.id)?.edge)));
    let by_edge = edges.clone().find(|order| order.is_lt()).or(edges.max());
    by_edge.unwrap_or(Ordering::Equal).then(b.live.cmp(&a.live))
}

pub fn listing<'a>(manifest: &'a Manifest, id: &str) -> Option<&'a Listing> {
    manifest.listings.iter().find(|listing| listing.id == id)
}

/// Whether this is a live MPD that lists no segments, because a clock gives their names.
pub fn is_clocked(manifest: &Manifest) -> bool {
    manifest.live && manifest.listings.is_empty() && manifest.unordered.is_empty()
}

/// A file's record of its push. One that was added whole counts as older than any push.
pub fn pushed(file: &File) -> PushRecord {
    file.pushed.as_deref().cloned().unwrap_or_default()
}

fn can_mark_gaps(path: &FilePath) -> bool {
    path.extension().as_deref() != Some("mpd")
}

fn succession(
    scene: &Scene,
    path: &FilePath,
    stamp: u64,
    new: &Manifest,
    file: Option<&File>,
) -> Option<Succession> {
    let entries =
        || new.listings.iter().flat_map(|listing| &listing.entries).filter(|entry| !entry.gap);
    let files = || entries().filter_map(|entry| scene.title.files.get(&entry.span.path));
    let Some((served, old)) =
        scene.title.files.get(path).and_then(|file| Some((file, scene.texts.get(path, file)?)))
    else {
        // What is left of a deleted stream is not this one's.
        let unlisted = scene.title.files.values().filter(|_| is_clocked(new));
        let floor = files()
            .chain(unlisted)
            .filter(|file| file.expires().is_some())
            .map(|file| pushed(file).stamp + 1)
            .max();
        return Some(Succession { restart: true, floor: floor.unwrap_or(0) });
    };
    let PushRecord { stamp: served_stamp, run: EncoderRun { floor, ceiling }, .. } = pushed(served);
    let ceiling = ceiling.max(1);
    if is_clocked(new) {
        // With no segments to go by, it is the init segments that only a new run uploads anew.
        let is_new = |init| {
            let file = scene.title.files.get(init);
            file.is_some_and(|file| (served_stamp..stamp).contains(&pushed(file).stamp))
        };
        let restart = new.assets.iter().all(is_new) && !(new.assets.is_empty() && old.live);
        let floor = if restart { served_stamp + 1 } else { floor };
        return (stamp > served_stamp && (restart || old.live))
            .then_some(Succession { restart, floor });
    }
    if entries().next().is_none() {
        return (stamp > served_stamp).then_some(Succession { restart: false, floor });
    }

    let same = file.is_some_and(|file| file.digest() == served.digest());
    let follows = match compare(new, old) {
        Ordering::Greater => true,
        Ordering::Equal => same || (old.live && stamp > served_stamp),
        Ordering::Less => false,
    };
    let first_is_rewritten = |listing: &Listing| {
        let first = listing.entries.first().map(|entry| &entry.span);
        let was_named = old
            .listings
            .iter()
            .flat_map(|old| &old.entries)
            .any(|entry| Some(&entry.span) == first);
        let file = first
            .filter(|span| span.range.is_none())
            .and_then(|span| scene.title.files.get(&span.path));
        was_named && file.map(pushed).is_some_and(|file| file.rewritten && file.stamp >= ceiling)
    };
    Some(if follows && !new.listings.iter().any(first_is_rewritten) {
        Succession { restart: false, floor }
    } else {
        Succession { restart: true, floor: ceiling }
    })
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

impl Texts {
    pub fn get(&self, path: &FilePath, file: &File) -> Option<&Manifest> {
        self.parsed.get(&(path.clone(), file.digest()))
    }

    pub fn insert(&mut self, path: &FilePath, file: &File, manifest: Manifest) {
        self.parsed.insert((path.clone(), file.digest()), manifest);
    }

    /// The title's manifests that have not been parsed.
    pub fn lacking(&self, title: &Title) -> Vec<(FilePath, File)> {
        let lacking = manifests(title).filter(|(path, file)| self.get(path, file).is_none());
        lacking.map(|(path, file)| (path.clone(), file.clone())).collect()
    }

    pub fn keep_only(&mut self, title: &Title) {
        let current: HashSet<_> =
            manifests(title).map(|(path, file)| (path.clone(), file.digest())).collect();
        self.parsed.retain(|key, _| current.contains(key));
        self.used = Instant::now();
    }

    pub fn idle_for(&self) -> Duration {
        self.used.elapsed()
    }
}

impl Default for Texts {
    fn default() -> Self {
        Self { parsed: HashMap::new(), used: Instant::now() }
    }
}

/// The manifests that a title serves.
pub fn served(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    title.files.iter().filter(|(path, _)| manifest::is_manifest(path))
}

fn manifests(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    served(title).chain(title.staged.values().map(|staged| (&staged.path, &staged.file)))
}
