//! Whether a manifest continues the served one or starts a new run.

use std::cmp::Ordering;

use super::state::{IngestState, push_record};
use super::versions::{compare, names_segments_by_clock};
use crate::catalog::{EncoderRun, File, PushRecord};
use crate::manifest::{FilePath, Listing, Manifest};

/// What serving a manifest would be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transition {
    pub restart: bool,
    /// Segments with a lower stamp are not the ones that the manifest means.
    pub floor: u64,
}

pub fn transition(
    state: &IngestState,
    path: &FilePath,
    stamp: u64,
    new: &Manifest,
    file: Option<&File>,
) -> Option<Transition> {
    let entries =
        || new.listings.iter().flat_map(|listing| &listing.entries).filter(|entry| !entry.gap);
    let files = || entries().filter_map(|entry| state.title.files.get(&entry.span.path));
    let Some((served, old)) =
        state.title.files.get(path).and_then(|file| Some((file, state.manifests.get(path, file)?)))
    else {
        // What is left of a deleted stream is not this one's.
        let unlisted = state.title.files.values().filter(|_| names_segments_by_clock(new));
        let floor = files()
            .chain(unlisted)
            .filter(|file| file.expires().is_some())
            .map(|file| push_record(file).stamp + 1)
            .max();
        return Some(Transition { restart: true, floor: floor.unwrap_or(0) });
    };
    let PushRecord { stamp: served_stamp, run: EncoderRun { floor, ceiling }, .. } =
        push_record(served);
    let ceiling = ceiling.max(1);
    if names_segments_by_clock(new) {
        // With no segments to go by, it is the init segments that only a new run uploads anew.
        let is_new = |init| {
            let file = state.title.files.get(init);
            file.is_some_and(|file| (served_stamp..stamp).contains(&push_record(file).stamp))
        };
        let restart = new.assets.iter().all(is_new) && !(new.assets.is_empty() && old.live);
        let floor = if restart { served_stamp + 1 } else { floor };
        return (stamp > served_stamp && (restart || old.live))
            .then_some(Transition { restart, floor });
    }
    if entries().next().is_none() {
        return (stamp > served_stamp).then_some(Transition { restart: false, floor });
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
            .and_then(|span| state.title.files.get(&span.path));
        was_named
            && file.map(push_record).is_some_and(|file| file.rewritten && file.stamp >= ceiling)
    };
    Some(if follows && !new.listings.iter().any(first_is_rewritten) {
        Transition { restart: false, floor }
    } else {
        Transition { restart: true, floor: ceiling }
    })
}
