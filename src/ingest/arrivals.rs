//! The uploads to one title that are under way.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::parsed::ParsedManifests;
use super::state::push_record;
use crate::catalog::{Title, TitleName};
use crate::manifest::FilePath;

/// One title that is being pushed to.
pub struct LiveStream {
    pub name: TitleName,
    /// Also held while the title is changed, so that changes take turns.
    pub manifests: tokio::sync::Mutex<ParsedManifests>,
    /// The stamp of the last manifest that was reported as held up.
    pub reported: AtomicU64,
    pub(super) arriving: Mutex<BTreeMap<u64, FilePath>>,
    pub(super) arrived: Notify,
}

/// An upload that has begun. Dropping it wakes those who wait for the file.
pub struct Arrival {
    pub(super) stream: Arc<LiveStream>,
    pub(super) path: FilePath,
    pub(super) stamp: u64,
    pub(super) last_stamp: Arc<AtomicU64>,
}

impl LiveStream {
    /// The files of which a newer upload is arriving than `title` has, or than the one that is
    /// `landing` in it now.
    pub fn arriving(&self, title: &Title, landing: Option<&Arrival>) -> HashSet<FilePath> {
        let newest = |path: &FilePath| {
            let landing = landing.filter(|own| own.path == *path).map(|own| own.stamp);
            landing.max(title.files.get(path).map(|file| push_record(file).stamp))
        };
        let arriving = self.arriving.lock();
        let newer = arriving.iter().filter(|&(&stamp, path)| Some(stamp) > newest(path));
        newer.map(|(_, path)| path.clone()).collect()
    }
}

impl Drop for Arrival {
    fn drop(&mut self) {
        self.last_stamp.fetch_max(self.stamp, Relaxed);
        self.stream.arriving.lock().remove(&self.stamp);
        self.stream.arrived.notify_waiters();
    }
}
