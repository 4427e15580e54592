//! Whether a pushed manifest continues the served one or starts a new run of the encoder.
//!
//! A manifest that goes backwards is either a late copy of an old version or the first manifest of
//! an encoder that has restarted. Its text cannot tell which, but its segments can: only a new run
//! uploads them all again. So it is treated as a restart, and is served only if those uploads come.

use std::cmp::Ordering;

use super::parsed::ParsedManifest;
use super::state::{IngestState, push_record};
use super::versions::{compare, entries, names_segments_by_clock};
use crate::catalog::{File, Retention};
use crate::manifest::{FilePath, ListedTrack, Manifest};

/// How a new version of a manifest relates to the version that is served.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transition {
    /// Whether the new version starts a run. The first version at a path always does.
    pub restart: bool,
    /// The lowest stamp of the run. A file with a lower one is left over from an earlier run, and
    /// is not the segment that the new version means.
    pub floor: u64,
}

/// How `new`, which was pushed to `path` with `stamp`, would follow the version that is served
/// there. `None` if it cannot follow that version. `file` is `new` as stored, if it is stored yet.
pub fn transition(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    new: &ParsedManifest,
    file: Option<&File>,
) -> Option<Transition> {
    let (Some(served), Some(old)) = (state.file(path), state.served_manifest(path)) else {
        return Some(first_version(state, new));
    };
    let record = push_record(served);
    let is_newer = stamp > record.stamp;
    let same_run = Transition { restart: false, floor: record.run.floor };

    if names_segments_by_clock(new) {
        // It lists no segments, so the sign of a restart is that all its init segments, which are
        // among its assets, were uploaded again between the two versions.
        let was_uploaded_again = |init| {
            let file = state.file(init);
            file.is_some_and(|file| (record.stamp..stamp).contains(&push_record(file).stamp))
        };
        let restart = if new.assets.is_empty() {
            !old.live
        } else {
            new.assets.iter().all(was_uploaded_again)
        };
        if restart {
            return is_newer.then_some(Transition { restart: true, floor: record.stamp + 1 });
        }
        return (is_newer && old.live).then_some(same_run);
    }

    // With no segments to compare, as in a multivariant playlist, the later upload wins.
    if entries(new).all(|entry| entry.gap) {
        return is_newer.then_some(same_run);
    }

    let has_same_bytes = file.is_some_and(|file| file.digest() == served.digest());
    let continues = match compare(new, old) {
        Ordering::Greater => true,
        Ordering::Equal => has_same_bytes || (old.live && is_newer),
        Ordering::Less => false,
    };
    // Files that came with `add` have stamp 0, and never belong to a new run.
    let ceiling = record.run.ceiling.max(1);
    let is_rewritten = |listing| is_uploaded_again(state, listing, old, ceiling);
    if continues && !new.listings.iter().any(is_rewritten) {
        Some(same_run)
    } else {
        Some(Transition { restart: true, floor: ceiling })
    }
}

/// The transition to `new` when no manifest is served at its path. Segments that are left over from
/// a deleted stream are not the ones that it means, so the run starts after them.
fn first_version(state: &IngestState, new: &ParsedManifest) -> Transition {
    let listed = entries(new).filter(|entry| !entry.gap);
    let mut paths: Vec<&FilePath> = listed.map(|entry| &entry.span.path).collect();
    if !new.templates.is_empty() {
        paths.extend(state.title.files.keys().filter(|path| new.has_template_for(path)));
    }

    let mut floor = 0;
    for path in paths {
        let record = state.record(path);
        if record.retention == Retention::Deleted && record.expires.is_some() {
            floor = floor.max(record.stamp + 1);
        }
    }
    Transition { restart: true, floor }
}

/// Whether `listing` starts with a segment that `old` names too, but that has been replaced with
/// other bytes at or after the stamp `ceiling`. That shows a restart even if the numbers go forward.
fn is_uploaded_again(
    state: &IngestState,
    listing: &ListedTrack,
    old: &Manifest,
    ceiling: u64,
) -> bool {
    let (Some(first), Some(last)) = (listing.entries.first(), listing.entries.last()) else {
        return false;
    };
    // A file that is divided into byte ranges is replaced whenever it grows, which shows nothing.
    if first.span.range.is_some() || !entries(old).any(|entry| entry.span == first.span) {
        return false;
    }
    let record = state.record(&first.span.path);
    if !record.rewritten || record.stamp < ceiling {
        return false;
    }

    // A restarted encoder begins its uploads in order. If the last segment is new while one before
    // it is not, then the first was replaced by someone else, such as a second encoder.
    let is_old = |path: &FilePath| {
        let is_stored_earlier = state.file(path).is_some() && state.record(path).stamp < ceiling;
        is_stored_earlier && !state.is_arriving(path)
    };
    is_old(&last.span.path) || !listing.entries.iter().any(|entry| is_old(&entry.span.path))
}
