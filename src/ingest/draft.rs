//! A working copy of a title, and the edits that make the same changes in the catalog.

use super::parsed::ParsedManifest;
use super::state::IngestState;
use crate::catalog::{Edit, File, Keep, PushRecord};
use crate::manifest::FilePath;

/// A title while one request or one timeout changes it.
pub struct Draft<'a> {
    /// The title, to which `edits` have been applied already.
    pub state: IngestState<'a>,
    pub edits: Vec<Edit>,
    /// How much the title's recording is to hold.
    pub keep: Keep,
    /// The manifests that the edits took out of the title. The files they named may now expire.
    pub retired: Vec<RetiredManifest<'a>>,
}

/// A version of a manifest that is no longer served or staged.
pub struct RetiredManifest<'a> {
    pub manifest: &'a ParsedManifest,
    /// A file that was replaced with other bytes at or after this stamp is not the one that the
    /// manifest named, though it has the same path.
    pub ceiling: u64,
    pub reason: Retirement,
}

/// Why a version of a manifest was retired.
#[derive(Clone, Copy, PartialEq)]
pub enum Retirement {
    /// It was staged, and will not be served.
    NeverServed,
    /// It was served, and the next version of the same run has replaced it.
    Continued,
    /// It was served, and its run is over, because of a restart or a delete.
    RunEnded,
}

impl<'a> Draft<'a> {
    pub fn new(state: IngestState<'a>, keep: Keep) -> Self {
        Self { state, keep, edits: Vec::new(), retired: Vec::new() }
    }

    /// Applies an edit to the copy of the title and records it, unless it is empty.
    pub fn apply(&mut self, edit: Edit) {
        if edit != Edit::default() {
            self.state.title.apply(edit.clone());
            self.edits.push(edit);
        }
    }

    pub fn put(&mut self, files: Vec<(FilePath, File)>) {
        self.apply(Edit { files, ..Edit::default() });
    }

    pub fn remove(&mut self, removed: Vec<FilePath>) {
        self.apply(Edit { removed, ..Edit::default() });
    }

    /// Removes staged manifests, and lets the files that they named expire.
    pub fn retire_staged(&mut self, stamps: Vec<u64>) {
        for stamp in &stamps {
            if let Some(staged) = self.state.title.staged.get(stamp)
                && let Some(manifest) = self.state.manifests.get(&staged.path, &staged.file)
            {
                let reason = Retirement::NeverServed;
                self.retired.push(RetiredManifest { manifest, ceiling: *stamp, reason });
            }
        }
        self.unstage(stamps);
    }

    /// Removes staged manifests, and leaves the files that they named alone.
    pub fn unstage(&mut self, stamps: Vec<u64>) {
        let staged = stamps.into_iter().map(|stamp| (stamp, None)).collect();
        self.apply(Edit { staged, ..Edit::default() });
    }

    /// Notes that the manifest served at `path` is about to be replaced or removed.
    pub fn retire_served(&mut self, path: &FilePath, reason: Retirement) {
        if let Some(manifest) = self.state.served_manifest(path) {
            let PushRecord { stamp, run, .. } = self.state.record(path);
            let ceiling = stamp.max(run.ceiling);
            self.retired.push(RetiredManifest { manifest, ceiling, reason });
        }
    }
}
