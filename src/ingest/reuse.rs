//! Files that a stream lists more than once, such as a slate that fills its breaks. An encoder
//! uploads such a file only once, so it is kept from its second listing on.
//!
//! A second listing is one under another number. A segment that comes back under the same number is
//! not reused: the served window has only jumped, as it does between two encoders.

use std::collections::{BTreeSet, HashSet};

use super::draft::Draft;
use super::history::Absence;
use super::parsed::ParsedManifest;
use super::state::{IngestState, push_record, with_record};
use super::transition::Transition;
use super::versions::{self, entries, files_named_by, referenced_files, segment_numbers};
use crate::catalog::{PushRecord, Retention};
use crate::manifest::{FilePath, ListedTrack, Manifest, Span};

/// Makes the files that no manifest has named a part of the run that has just replaced `old` at
/// `path`. They are not video of the earlier run, and one may be a filler that waits for its break.
pub fn carry_unnamed_files_over(
    draft: &mut Draft,
    path: &FilePath,
    old: &ParsedManifest,
    transition: Transition,
) {
    let state = &draft.state;
    let mut manifests: Vec<_> =
        state.served().filter(|(other, _)| *other != path).map(|(_, it)| it).collect();
    manifests.push(old);
    let named = files_named_by(manifests.iter().copied());

    let mut files = Vec::new();
    for (path, file) in &state.title.files {
        let record = push_record(file);
        let is_unnamed = record.retention == Retention::Temporary
            && record.expires.is_none()
            && !named.contains(path)
            && !manifests.iter().any(|manifest| manifest.has_template_for(path));
        if is_unnamed && record.stamp < transition.floor {
            let carried = PushRecord { stamp: transition.floor, rewritten: false, ..record };
            files.push((path.clone(), with_record(file, carried)));
        }
    }
    draft.put(files);
}

/// Whether the segment `number` at `path` is a filler that has expired, or that an earlier run
/// listed. No upload of it is to be expected.
pub fn is_former_filler(
    state: &IngestState,
    path: &FilePath,
    number: u64,
    transition: Transition,
) -> bool {
    let earlier = match (state.file(path).map(push_record), state.history.get(path)) {
        (Some(record), _) => {
            let is_of_earlier_run =
                record.stamp < transition.floor && record.retention != Retention::Reused;
            record.last_number.filter(|_| is_of_earlier_run)
        }
        (None, Some(Absence::Expired { last_number, .. })) => last_number,
        (None, Some(Absence::ListedAgain { .. })) => return !state.is_arriving(path),
        (None, _) => None,
    };
    is_second_listing(earlier, Some(number)) && !state.is_arriving(path)
}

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

    let numbers = segment_numbers(new);
    let old_numbers = old.map(|old| segment_numbers(old)).unwrap_or_default();
    let gaps: HashSet<_> = entries(new).filter(|it| it.gap).map(|it| &it.span.path).collect();

    let mut files = Vec::new();
    for path in referenced_files(new).collect::<BTreeSet<_>>() {
        let Some(file) = draft.state.file(path) else {
            continue;
        };
        let record = push_record(file);
        let number = numbers.get(path).copied();
        let is_reused = if record.stamp < transition.floor {
            // A file of an earlier run is listed as a gap, in case its new upload was lost. But an
            // encoder that uses a name again for new video gives it the same number as before.
            let earlier = old_numbers.get(path).copied().or(record.last_number);
            is_second_listing(earlier, number) && gaps.contains(path)
        } else {
            let has_come_back = same_run.is_some()
                && record.expires.is_some()
                && is_second_listing(record.last_number, number);
            record.stamp < old_ceiling && (has_come_back || repeated.contains(path))
        };

        let is_deleted = record.retention == Retention::Deleted;
        let retention = if is_reused && !is_deleted { Retention::Reused } else { record.retention };
        let kept = PushRecord { expires: None, last_number: None, retention, ..record.clone() };
        if kept != record {
            files.push((path.clone(), with_record(file, kept)));
        }
    }
    draft.put(files);

    if same_run.is_some() {
        note_expired_files(draft, new, transition);
    }
}

/// Whether a file that comes back as the segment `number` is listed a second time, if it was last
/// listed as `earlier`. An init segment or a key has no number, and always is.
fn is_second_listing(earlier: Option<u64>, number: Option<u64>) -> bool {
    match number {
        Some(number) => earlier.is_some_and(|earlier| earlier != number),
        None => true,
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

/// Remembers the expired files that `new` lists a second time, so that they are kept if they are
/// pushed again.
fn note_expired_files(draft: &mut Draft, new: &Manifest, transition: Transition) {
    let numbers = segment_numbers(new);
    for path in referenced_files(new) {
        let number = numbers.get(path).copied();
        if draft.state.file(path).is_none()
            && let Some(Absence::Expired { stamp, last_number }) = draft.state.history.get(path)
            && (number.is_some() || stamp >= transition.floor)
            && is_second_listing(last_number, number)
        {
            draft.state.history.record(path.clone(), Absence::ListedAgain { stamp });
        }
    }
}
