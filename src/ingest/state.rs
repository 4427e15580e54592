//! What ingest knows of a title at one moment.

use std::collections::HashSet;

use super::parsed::ParsedManifests;
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::{FilePath, Manifest};

/// Every input to a decision about a pushed title, so that the decision needs no I/O and no clock.
pub struct IngestState<'a> {
    pub title: Title,
    pub manifests: &'a ParsedManifests,
    /// The paths for which a newer upload than the title's is under way.
    pub arriving: HashSet<FilePath>,
    /// The time in microseconds since 1970.
    pub now: u64,
}

impl<'a> IngestState<'a> {
    /// The file that the title serves at `path`.
    pub fn file(&self, path: &FilePath) -> Option<&File> {
        self.title.files.get(path)
    }

    /// The parsed manifest that the title serves at `path`.
    pub fn served_manifest(&self, path: &FilePath) -> Option<&'a Manifest> {
        self.manifests.get(path, self.file(path)?)
    }

    pub fn is_arriving(&self, path: &FilePath) -> bool {
        self.arriving.contains(path)
    }
}

/// How and when a file was pushed. A file that came with `add` gets stamp 0, so that it counts as
/// older than any push.
pub fn push_record(file: &File) -> PushRecord {
    file.pushed.as_deref().cloned().unwrap_or_default()
}
