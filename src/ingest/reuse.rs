//! Files that a stream lists more than once, such as a slate that fills its breaks. An encoder
//! uploads such a file only once, so it is kept from its second listing on.

use std::collections::{BTreeSet, HashSet};

use super::draft::Draft;
use super::history::Absence;
use super::parsed::ParsedManifest;
use super::state::{push_record, with_record};
use super::transition::Transition;
use super::versions::{self, entries, referenced_files};
use crate::catalog::{PushRecord, Retention};
use crate::manifest::{FilePath, ListedTrack, Manifest, Span};

/// Takes the expiry off the files that `new` names, and marks those that it lists a second time.
/// `old` is the version that it has replaced, whose files have stamps below `old_ceiling`.
pub fn keep_named_files(
    draft: &mut Draft,
    new: &Manifest,
    old: Option<&ParsedManifest>,
    old_ceiling: u64,
    transition: Transition,
) {
    let same_run = old.filter(|_| !transition.restart);
    let mut repeated = HashSet::new();
    for listing in &new.listings {
        let before = same_run.and_then(|old| versions::listing(old, &listing.id));
        repeated.extend(repeated_segments(listing, before));
    }

    let mut files = Vec::new();
    for path in referenced_files(new).collect::<BTreeSet<_>>() {
        let Some(file) = draft.state.file(path) else {
            continue;
        };
        let record = push_record(file);
        let was_listed = (transition.floor..old_ceiling).contains(&record.stamp);
        let has_come_back = record.expires.is_some() && same_run.is_some();
        let is_reused = was_listed && (has_come_back || repeated.contains(path));

        let retention = if is_reused { Retention::Reused } else { record.retention };
        let kept = PushRecord { expires: None, retention, ..record.clone() };
        if kept != record {
            files.push((path.clone(), with_record(file, kept)));
        }
    }
    draft.put(files);

    if same_run.is_some() {
        note_expired_segments(draft, new, transition);
    }
}

/// The segments that `listing` has twice, or has at another number than its version `before` had.
fn repeated_segments<'a>(
    listing: &'a ListedTrack,
    before: Option<&ListedTrack>,
) -> Vec<&'a FilePath> {
    let mut earlier: HashSet<&Span> = HashSet::new();
    let mut first_added = listing.entries.len() as u64;
    if let Some(before) = before {
        earlier.extend(before.entries.iter().map(|entry| &entry.span));
        let end_before = before.first_number.saturating_add(before.entries.len() as u64);
        first_added = end_before.saturating_sub(listing.first_number);
    }

    let mut seen = HashSet::new();
    let mut repeated = Vec::new();
    for (index, entry) in listing.entries.iter().enumerate().filter(|(_, entry)| !entry.gap) {
        let is_added_again = index as u64 >= first_added && earlier.contains(&entry.span);
        if !seen.insert(&entry.span) || is_added_again {
            repeated.push(&entry.span.path);
        }
    }
    repeated
}

/// Remembers the segments of `new` that had expired, so that they are kept if they are pushed again.
fn note_expired_segments(draft: &mut Draft, new: &Manifest, transition: Transition) {
    for entry in entries(new) {
        let path = &entry.span.path;
        if draft.state.file(path).is_none()
            && let Some(stamp) = draft.state.history.expired_stamp(path)
            && stamp >= transition.floor
        {
            draft.state.history.record(path.clone(), Absence::ListedAgain { stamp });
        }
    }
}
