//! The uploads to one title that are under way.

use std::collections::{BTreeMap, HashSet};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::growing::{GrowingFile, UploadState};
use super::history::History;
use super::parsed::ParsedManifests;
use super::state::push_record;
use crate::catalog::{Title, TitleName};
use crate::manifest::FilePath;

/// One title that an encoder is pushing to.
pub struct LiveStream {
    pub name: TitleName,
    /// This lock is also held while the title is edited, so that edits take turns.
    pub manifests: tokio::sync::Mutex<ParsedManifests>,
    /// Changed only while `manifests` is locked.
    pub history: Mutex<History>,
    /// The stamp of the newest manifest that was reported as held up, so that each is reported once.
    pub last_reported: AtomicU64,
    /// The path of each upload that is under way, by its stamp.
    arriving: Mutex<BTreeMap<u64, FilePath>>,
    /// Those of them that viewers may read already, by their stamps.
    growing: Mutex<BTreeMap<u64, Arc<GrowingFile>>>,
    /// Notified whenever an upload ends, whether it was stored or not.
    upload_ended: Notify,
}

/// An upload that is under way. Dropping it wakes the requests that wait for its file.
pub struct Upload {
    pub(super) stream: Arc<LiveStream>,
    pub(super) path: FilePath,
    pub(super) stamp: u64,
    pub(super) growing: Option<Arc<GrowingFile>>,
    /// The highest stamp of any upload that has ended. This upload raises it when it ends.
    last_stamp: Arc<AtomicU64>,
}

impl LiveStream {
    pub fn new(name: TitleName) -> Self {
        Self {
            name,
            manifests: Default::default(),
            history: Mutex::default(),
            last_reported: AtomicU64::new(0),
            arriving: Mutex::default(),
            growing: Mutex::default(),
            upload_ended: Notify::new(),
        }
    }

    /// Registers an upload under the first free stamp that is at least `began` and above
    /// `last_stamp`.
    pub fn begin_upload(
        self: Arc<Self>,
        path: FilePath,
        began: u64,
        last_stamp: Arc<AtomicU64>,
    ) -> Upload {
        let mut arriving = self.arriving.lock();
        let mut stamp = began.max(last_stamp.load(Relaxed) + 1);
        while arriving.contains_key(&stamp) {
            stamp += 1;
        }
        arriving.insert(stamp, path.clone());
        drop(arriving);

        Upload { stream: self, path, stamp, growing: None, last_stamp }
    }

    /// The uploads that viewers may read already, oldest first.
    pub fn growing_files(&self) -> Vec<Arc<GrowingFile>> {
        let growing = self.growing.lock();
        growing.values().filter(|file| file.stage() != UploadState::Broken).cloned().collect()
    }

    /// Returns once no upload of `path` is under way.
    pub async fn wait_for(&self, path: &str) {
        self.wait_until(|| self.arriving.lock().values().all(|it| it.as_str() != path)).await;
    }

    /// Returns once no growing file that is older than `stamp` is whole and not yet committed.
    pub async fn wait_for_whole_files_before(&self, stamp: u64) {
        let has_none = || {
            let growing = self.growing.lock();
            growing.range(..stamp).all(|(_, file)| file.stage() != UploadState::Whole)
        };
        self.wait_until(has_none).await;
    }

    /// Returns once `holds` is true. Only the end of an upload can make it so.
    async fn wait_until(&self, holds: impl Fn() -> bool) {
        loop {
            // Listen before looking, so that an upload that ends in between is not missed.
            let mut ended = pin!(self.upload_ended.notified());
            ended.as_mut().enable();
            if holds() {
                return;
            }
            ended.await;
        }
    }

    /// The paths for which an upload is under way that is newer than the file in `title`.
    /// The upload that the caller is `committing` counts as being in the title already.
    pub fn arriving(&self, title: &Title, committing: Option<&Upload>) -> HashSet<FilePath> {
        let mut paths = HashSet::new();
        for (&stamp, path) in self.arriving.lock().iter() {
            let stored = title.files.get(path).map(|file| push_record(file).stamp);
            let own = committing.filter(|own| own.path == *path).map(|own| own.stamp);
            if stored.max(own).is_none_or(|newest| stamp > newest) {
                paths.insert(path.clone());
            }
        }
        paths
    }
}

impl Upload {
    /// Lets viewers read the file while it comes, if it is of a kind that they can use so.
    pub fn share_while_arriving(&mut self) {
        self.growing = GrowingFile::new(&self.path, self.stamp).map(Arc::new);
        self.stream.growing.lock().extend(self.growing.clone().map(|file| (self.stamp, file)));
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(file) = &self.growing {
            file.end(UploadState::Broken);
            self.stream.growing.lock().remove(&self.stamp);
        }
        self.last_stamp.fetch_max(self.stamp, Relaxed);
        self.stream.arriving.lock().remove(&self.stamp);
        self.stream.upload_ended.notify_waiters();
    }
}
