//! Working out what one pushed request does to a title. There is no I/O here, and the time is an
//! argument.

use super::draft::{Draft, Retirement};
use super::history::{Absence, History};
use super::outcome::PushOutcome;
use super::state::{IngestState, push_record, with_record};
use super::{expiry, metadata, publish, recording, versions};
use crate::catalog::{Edit, File, Keep, PushRecord, Retention, StagedManifest, Title};
use crate::manifest::{self, FilePath};

/// The most versions of one manifest that may wait to be served. The version that reaches furthest
/// into the stream is always kept, and is not counted.
const MAX_STAGED_VERSIONS: usize = 15;

/// How long a manifest may stay staged before it is dropped.
const MAX_STAGED_MICROS: u64 = 300_000_000;

/// Applies an encoder's requests to a copy of a title.
pub struct TitleEditor<'a> {
    draft: Draft<'a>,
}

/// A title after a [`TitleEditor`] has finished with it.
pub struct EditedTitle {
    pub title: Title,
    /// The edits that make the same change in the catalog.
    pub edits: Vec<Edit>,
    pub history: History,
}

impl<'a> TitleEditor<'a> {
    pub fn new(state: IngestState<'a>, keep: Keep) -> Self {
        Self { draft: Draft::new(state, keep) }
    }

    /// The title, with the changes so far.
    pub fn title(&self) -> &Title {
        &self.draft.state.title
    }

    /// Adds a file other than a manifest. Of two uploads to one path, the one that began last wins.
    pub fn put(&mut self, path: FilePath, file: File) -> PushOutcome {
        let stamp = push_record(&file).stamp;
        let Some(old) = self.draft.state.file(&path) else {
            self.put_new(path, &file, stamp);
            return PushOutcome::Created;
        };

        let old_record = push_record(old);
        if old_record.stamp < stamp {
            let rewritten = old.digest() != file.digest();
            let retention = match old_record.retention {
                Retention::Deleted => Retention::Temporary,
                retention => retention,
            };
            let record = PushRecord { stamp, rewritten, retention, ..PushRecord::default() };
            self.draft.put(vec![(path, with_record(&file, record))]);
        }
        PushOutcome::Done
    }

    /// Stages a manifest. [`Self::finish`] serves it if it is ready.
    pub fn stage(&mut self, path: FilePath, stamp: u64, file: File) -> PushOutcome {
        let is_served = self.draft.state.file(&path).is_some();
        let staged = StagedManifest { path: path.clone(), file };
        self.draft.apply(Edit { staged: vec![(stamp, Some(staged))], ..Edit::default() });
        self.limit_staged(&path);

        if is_served { PushOutcome::Done } else { PushOutcome::Created }
    }

    /// Deletes a manifest at once. Any other file stays until no manifest names it and its grace is
    /// over. It is no error if the file has expired already or never came.
    pub fn delete(&mut self, path: &FilePath) -> PushOutcome {
        if manifest::is_manifest(path) {
            self.delete_manifest(path);
            return PushOutcome::Done;
        }
        if self.draft.state.file(path).is_none() {
            return PushOutcome::Done;
        }
        expiry::delete_file(&mut self.draft, path);
        PushOutcome::Deferred
    }

    /// Serves the manifests that are ready, records the new segments, and drops what has expired.
    pub fn finish(mut self) -> EditedTitle {
        // This comes first, because the next version of an MPD may have no templates.
        recording::record_unlisted(&mut self.draft);
        while publish::publish_next(&mut self.draft) {}
        self.drop_overdue_staged();
        expiry::expire_retired(&mut self.draft);
        expiry::remove_expired(&mut self.draft);
        recording::trim(&mut self.draft);
        if !self.draft.edits.is_empty() {
            metadata::update(&mut self.draft);
        }

        let Draft { state, edits, .. } = self.draft;
        EditedTitle { title: state.title, edits, history: state.history }
    }

    /// Adds a file at a path where the title has none.
    fn put_new(&mut self, path: FilePath, file: &File, stamp: u64) {
        let absence = self.draft.state.history.get(&path);
        let retention = match absence {
            Some(Absence::ListedAgain { .. }) => Retention::Reused,
            _ => Retention::Temporary,
        };
        let record = PushRecord { stamp, retention, ..PushRecord::default() };
        self.draft.put(vec![(path.clone(), with_record(file, record))]);

        if let Some(Absence::DroppedWhileArriving { at, grace }) = absence
            && stamp <= at
        {
            expiry::expire_late_file(&mut self.draft, path, grace);
        }
    }

    fn delete_manifest(&mut self, path: &FilePath) {
        let staged: Vec<u64> = self.draft.state.staged_at(path).map(|(stamp, _)| stamp).collect();
        let is_served = self.draft.state.file(path).is_some();
        if staged.is_empty() && !is_served {
            return;
        }

        self.draft.retire_staged(staged);
        if is_served {
            self.draft.retire_served(path, Retirement::RunEnded);
            self.draft.remove(vec![path.clone()]);
        }
        expiry::expire_retired(&mut self.draft);
        expiry::mark_expiring_as_deleted(&mut self.draft);
    }

    /// Drops the oldest staged versions of a manifest that has too many.
    fn limit_staged(&mut self, path: &FilePath) {
        let versions: Vec<_> = self.draft.state.staged_at(path).collect();
        let furthest = versions.iter().max_by(|(_, a), (_, b)| versions::compare(a, b));
        let kept = match furthest {
            // The version that is furthest ahead may be the stream's final one.
            Some((_, manifest)) if manifest.live || !manifest.listings.is_empty() => furthest,
            // Of multivariant playlists, keep the one whose wait will be over first.
            _ => versions.first(),
        };
        let kept_stamp = kept.map(|(stamp, _)| *stamp);

        let newest_first = versions.iter().rev().map(|(stamp, _)| *stamp);
        let others = newest_first.filter(|&stamp| Some(stamp) != kept_stamp);
        self.draft.retire_staged(others.skip(MAX_STAGED_VERSIONS).collect());
    }

    /// Drops the manifests that have been staged too long. Their files expire only if they were part
    /// of a live stream. Others may be a finished title that is slow to upload, whose playlist will come
    /// again.
    fn drop_overdue_staged(&mut self) {
        let state = &self.draft.state;
        let mut of_live_streams = Vec::new();
        let mut of_finished_titles = Vec::new();
        for (&stamp, staged) in &state.title.staged {
            if stamp + MAX_STAGED_MICROS >= state.now {
                break;
            }
            let manifest = state.manifests.get(&staged.path, &staged.file);
            if manifest.is_some_and(|manifest| manifest.live) && state.file(&staged.path).is_some()
            {
                of_live_streams.push(stamp);
            } else {
                of_finished_titles.push(stamp);
            }
        }
        self.draft.retire_staged(of_live_streams);
        self.draft.unstage(of_finished_titles);
    }
}
