//! Which pushed files are still needed, and how long the others stay.
//!
//! A file expires when a manifest has named it and none does any more, or when the encoder deletes
//! it. The likeness of its name to other names is never a reason.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use super::draft::{Draft, RetiredManifest, Retirement};
use super::history::Absence;
use super::state::{IngestState, push_record, with_record};
use super::versions::{
    entries, files_named_by, referenced_files, segment_numbers, supporting_files,
};
use crate::catalog::{Edit, File, PushRecord, Retention, Title, TrackEdit};
use crate::manifest::{FilePath, ListedTrack, Manifest};

/// The grace of files under a live manifest that lists no segments, and so has no window to go by.
const UNLISTED_GRACE: Duration = Duration::from_secs(60);

/// The least grace of an init segment or a key that a running stream has stopped naming. An encoder
/// uploads it only once, and names it again after a break.
const SUPPORTING_FILE_GRACE: Duration = Duration::from_secs(60 * 60);

/// How long a segment that no manifest has ever named stays beside a stream that is still running.
const NEVER_NAMED_LIFETIME: Duration = Duration::from_secs(24 * 60 * 60);

/// How a file that no manifest names any more is to expire.
#[derive(Clone, Copy, Default)]
struct DroppedFile {
    grace: Duration,
    /// The number under which it was last listed, if it is a segment.
    last_number: Option<u64>,
}

/// When the passing of time may next change a title, in microseconds since 1970.
pub fn next_event(title: &Title) -> Option<u64> {
    // A staged manifest has several timeouts, so it is checked on every tick.
    if !title.staged.is_empty() {
        return Some(0);
    }
    title.files.values().filter_map(File::expires).min()
}

/// Starts the grace of the files that only the draft's retired manifests named.
pub fn expire_retired(draft: &mut Draft) {
    let retired = std::mem::take(&mut draft.retired);
    if retired.is_empty() {
        return;
    }
    let named = files_named_by(draft.state.served_and_staged());

    let mut dropped: BTreeMap<FilePath, DroppedFile> = BTreeMap::new();
    let mut longest_grace = Duration::ZERO;
    for version in &retired {
        let paths = dropped_files(&draft.state, version, &named);
        if paths.is_empty() {
            continue;
        }
        longest_grace = longest_grace.max(grace(version.manifest));

        let numbers = segment_numbers(version.manifest);
        let supporting = supporting_files(version.manifest);
        for path in paths {
            let may_come_back = version.reason == Retirement::Continued
                && supporting.contains(&path)
                && draft.state.record(&path).retention != Retention::Deleted;
            let last_number = numbers.get(&path).copied();

            let file = dropped.entry(path).or_default();
            file.last_number = last_number;
            if may_come_back {
                file.grace = SUPPORTING_FILE_GRACE;
            }
        }
    }
    for file in dropped.values_mut() {
        file.grace = file.grace.max(longest_grace);
    }

    for (path, file) in &dropped {
        if draft.state.file(path).is_none() && draft.state.is_arriving(path) {
            let absence = Absence::DroppedWhileArriving { at: draft.state.now, grace: file.grace };
            draft.state.history.record(path.clone(), absence);
        }
    }
    start_grace(draft, dropped);
    empty_unlisted_tracks(draft);
}

/// Starts the grace of a file whose upload outlasted the manifests that named it.
pub fn expire_late_file(draft: &mut Draft, path: FilePath, grace: Duration) {
    if !files_named_by(draft.state.served_and_staged()).contains(&path) {
        start_grace(draft, BTreeMap::from([(path, DroppedFile { grace, last_number: None })]));
    }
}

/// Marks a file as deleted. Its grace starts now, or once no served manifest names it.
pub fn delete_file(draft: &mut Draft, path: &FilePath) {
    let state = &draft.state;
    let Some(file) = state.file(path) else {
        return;
    };
    let mut record = push_record(file);
    record.retention = Retention::Deleted;

    let is_named = state.served().any(|(_, it)| referenced_files(it).any(|named| named == path));
    // A segment keeps the grace that it has. The long one of an init segment or a key is cut short.
    if !is_named && record.last_number.is_none() {
        let latest = after(state.now, longest_served_grace(state));
        record.expires = Some(record.expires.map_or(latest, |expires| expires.min(latest)));
    }
    if record != push_record(file) {
        let file = with_record(file, record);
        draft.put(vec![(path.clone(), file)]);
    }
}

/// Marks the files that are in their grace as deleted, now that a manifest is. The next stream may
/// use their names, and must not take them for its own.
pub fn mark_expiring_as_deleted(draft: &mut Draft) {
    let mut files = Vec::new();
    for (path, file) in &draft.state.title.files {
        if file.expires().is_some() {
            let record = PushRecord { retention: Retention::Deleted, ..push_record(file) };
            files.push((path.clone(), with_record(file, record)));
        }
    }
    draft.put(files);
}

/// Removes the files whose grace is over, unless a manifest names them again or they are about to
/// be replaced.
pub fn remove_expired(draft: &mut Draft) {
    let state = &draft.state;
    let mut expired = Vec::new();
    for (path, file) in &state.title.files {
        if file.expires().is_some_and(|expires| expires <= state.now) && !state.is_arriving(path) {
            expired.push(path.clone());
        }
    }
    if expired.is_empty() {
        return;
    }

    let named = files_named_by(state.served_and_staged());
    expired.retain(|path| !named.contains(path));
    for path in &expired {
        let PushRecord { stamp, last_number, .. } = draft.state.record(path);
        draft.state.history.record(path.clone(), Absence::Expired { stamp, last_number });
    }
    draft.remove(expired);
}

/// Removes the segments that no manifest has named for [`NEVER_NAMED_LIFETIME`].
///
/// This is called only when the window of the live manifest `moved` has moved, so nothing goes from
/// a stream that has ended. Files of another type than its segments, such as a poster, stay too.
pub fn remove_never_named(draft: &mut Draft, moved: &Manifest) {
    let state = &draft.state;
    let mut old = Vec::new();
    for (path, file) in &state.title.files {
        if let Some(record) = &file.pushed
            && record.retention == Retention::Temporary
            && record.expires.is_none()
            && after(record.stamp, NEVER_NAMED_LIFETIME) <= state.now
        {
            old.push(path.clone());
        }
    }
    if old.is_empty() {
        return;
    }

    let segment_types: HashSet<_> =
        entries(moved).map(|entry| entry.span.path.extension()).collect();
    // A file that a retired manifest named is about to get its grace.
    let retired = draft.retired.iter().map(|retired| retired.manifest);
    let manifests: Vec<_> = state.served_and_staged().chain(retired).collect();
    let named = files_named_by(manifests.iter().copied());
    old.retain(|path| {
        let may_be_named =
            manifests.iter().any(|it| it.has_template_for(path) || it.has_unmatched_url_for(path));
        segment_types.contains(&path.extension()) && !named.contains(path) && !may_be_named
    });
    draft.remove(old);
}

/// The files that `retired` named and no current manifest does. `named` are those that they list.
fn dropped_files(
    state: &IngestState,
    retired: &RetiredManifest,
    named: &HashSet<&FilePath>,
) -> Vec<FilePath> {
    let mut paths: Vec<&FilePath> = referenced_files(retired.manifest).collect();
    let was_served = retired.reason != Retirement::NeverServed;
    for template in retired.manifest.templates.iter().filter(|_| was_served) {
        if !state.served().any(|(_, current)| current.templates.contains(template)) {
            paths.extend(state.title.files.keys().filter(|path| template.names(path)));
        }
    }
    paths.retain(|path| !named.contains(path));

    let with_templates: Vec<_> =
        state.served().filter(|(_, current)| !current.templates.is_empty()).collect();
    paths.retain(|path| {
        let record = state.record(path);
        let is_deleted = record.retention == Retention::Deleted;
        let is_newer_file = record.rewritten && record.stamp >= retired.ceiling;
        // Only a manifest that lists segments can say that one has left the window.
        let has_template = !retired.manifest.templates.is_empty()
            && with_templates.iter().any(|(_, current)| current.has_template_for(path));
        is_deleted || !(is_newer_file || has_template)
    });
    paths.into_iter().cloned().collect()
}

/// Sets the `dropped` files to expire, except for those that are reused or are expiring already.
fn start_grace(draft: &mut Draft, dropped: BTreeMap<FilePath, DroppedFile>) {
    let mut files = Vec::new();
    for (path, DroppedFile { grace, last_number }) in dropped {
        let Some(file) = draft.state.file(&path) else {
            continue;
        };
        let record = push_record(file);
        if record.expires.is_none() && record.retention != Retention::Reused {
            let expires = Some(after(draft.state.now, grace));
            files.push((path, with_record(file, PushRecord { expires, last_number, ..record })));
        }
    }
    draft.put(files);
}

/// Empties each track whose last segment no served manifest names.
fn empty_unlisted_tracks(draft: &mut Draft) {
    let named = files_named_by(draft.state.served().map(|(_, manifest)| manifest));
    let mut tracks = Vec::new();
    for track in &draft.state.title.tracks {
        if track.segments.back().is_some_and(|last| !named.contains(&last.span.path)) {
            tracks.push(TrackEdit::new(&track.id, track.numbers().end, track.floor, []));
        }
    }
    draft.apply(Edit { tracks, ..Edit::default() });
}

/// How long a segment stays after it has left `manifest`: the length of the window plus that of one
/// segment (RFC 8216, section 6.2.2). For DASH the window is the time-shift buffer.
fn grace(manifest: &Manifest) -> Duration {
    let window = manifest.listings.iter().map(total_duration).max().unwrap_or_default();
    if window.is_zero() && manifest.live {
        return UNLISTED_GRACE;
    }
    window.saturating_add(manifest.segment_duration.unwrap_or_default())
}

fn longest_served_grace(state: &IngestState) -> Duration {
    state.served().map(|(_, manifest)| grace(manifest)).max().unwrap_or_default()
}

fn total_duration(listing: &ListedTrack) -> Duration {
    let durations = listing.entries.iter().map(|entry| entry.duration);
    durations.fold(Duration::ZERO, Duration::saturating_add)
}

/// The time that is `duration` after `time`, both in microseconds since 1970.
fn after(time: u64, duration: Duration) -> u64 {
    time.saturating_add(duration.as_micros().try_into().unwrap_or(u64::MAX))
}
