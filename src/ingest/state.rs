//! What ingest knows of a title at one moment.

use std::collections::HashSet;

use super::history::History;
use super::parsed::{self, ParsedManifest, ParsedManifests};
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::FilePath;

/// Every input to a decision about a pushed title, so that the decision needs no I/O and no clock.
pub struct IngestState<'a> {
    pub title: Title,
    pub manifests: &'a ParsedManifests,
    /// The paths for which a newer upload than the title's is under way.
    pub arriving: HashSet<FilePath>,
    pub history: History,
    /// The time in microseconds since 1970.
    pub now: u64,
}

impl<'a> IngestState<'a> {
    /// The file that the title serves at `path`.
    pub fn file(&self, path: &FilePath) -> Option<&File> {
        self.title.files.get(path)
    }

    /// The parsed manifest that the title serves at `path`.
    pub fn served_manifest(&self, path: &FilePath) -> Option<&'a ParsedManifest> {
        self.manifests.get(path, self.file(path)?)
    }

    /// The record of the file at `path`, which is blank if no file was pushed there.
    pub fn record(&self, path: &FilePath) -> PushRecord {
        self.file(path).map(push_record).unwrap_or_default()
    }

    /// The manifests that the title serves.
    pub fn served(&self) -> impl Iterator<Item = (&FilePath, &'a ParsedManifest)> {
        parsed::served(&self.title)
            .filter_map(|(path, file)| Some((path, self.manifests.get(path, file)?)))
    }

    /// Every version of a manifest that the title serves or has staged.
    pub fn served_and_staged(&self) -> impl Iterator<Item = &'a ParsedManifest> {
        parsed::served_and_staged(&self.title)
            .filter_map(|(path, file)| self.manifests.get(path, file))
    }

    /// The staged versions of the manifest at `path` with their stamps, oldest first.
    pub fn staged_at(
        &self,
        path: &FilePath,
    ) -> impl DoubleEndedIterator<Item = (u64, &'a ParsedManifest)> {
        let versions = self.title.staged.iter().filter(move |(_, staged)| staged.path == *path);
        versions.filter_map(|(&stamp, staged)| {
            Some((stamp, self.manifests.get(&staged.path, &staged.file)?))
        })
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

/// A copy of `file` with another record.
pub fn with_record(file: &File, record: PushRecord) -> File {
    let mut copy = file.clone();
    copy.pushed = Some(record.into());
    copy
}
