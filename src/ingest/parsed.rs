//! A cache of a title's parsed manifests, so that decisions about them need no I/O.

use std::collections::{BTreeMap, HashSet};
use std::ops::Deref;
use std::time::Duration;

use tokio::time::Instant;

use super::scanned::ScannedMedia;
use crate::catalog::{File, Title};
use crate::manifest::{self, FilePath, Manifest};

/// Maps a base URL, without its scheme, to the folder of the title that it stands for. Both end in
/// a slash, except that the title's top folder is empty.
pub type Bases = BTreeMap<String, String>;

/// What became of the absolute URLs of one manifest.
#[derive(Default)]
pub struct AbsoluteUrls {
    /// The base URLs that the manifest uses for files of the title.
    pub bases: Bases,
    /// The last part of each URL that matched no file. A file of that name may yet be pushed.
    pub unmatched_names: HashSet<String>,
}

/// One version of a manifest, and what ingest has worked out about the files that it names.
#[derive(Default)]
pub struct ParsedManifest {
    pub manifest: Manifest,
    pub absolute: AbsoluteUrls,
}

impl ParsedManifest {
    /// Whether an absolute URL that matched no file ends in the name of the file at `path`.
    pub fn has_unmatched_url_for(&self, path: &FilePath) -> bool {
        self.absolute.unmatched_names.contains(file_name(path.as_str()))
    }
}

impl Deref for ParsedManifest {
    type Target = Manifest;

    fn deref(&self) -> &Manifest {
        &self.manifest
    }
}

/// The parsed manifests of one title, both served and staged.
pub struct ParsedManifests {
    /// Keyed by path and by the digest of the bytes, since a path can have several versions.
    parsed: BTreeMap<(FilePath, [u8; 16]), ParsedManifest>,
    pub media: ScannedMedia,
    /// When [`Self::keep_only`] last ran, which it does after every edit of the title.
    last_used: Instant,
}

impl ParsedManifests {
    pub fn get(&self, path: &FilePath, file: &File) -> Option<&ParsedManifest> {
        self.parsed.get(&(path.clone(), file.digest()))
    }

    pub fn insert(&mut self, path: &FilePath, file: &File, manifest: ParsedManifest) {
        self.parsed.insert((path.clone(), file.digest()), manifest);
    }

    /// The base URLs that the cached versions of the manifest at `path` use.
    pub fn bases_at(&self, path: &FilePath) -> Bases {
        let versions = self.parsed.range((path.clone(), [0; 16])..=(path.clone(), [u8::MAX; 16]));
        versions.flat_map(|(_, parsed)| parsed.absolute.bases.clone()).collect()
    }

    /// Drops the versions with an absolute URL that the new file at `path` may match, so that they
    /// are parsed again.
    pub fn forget_unmatched(&mut self, path: &FilePath) {
        self.parsed.retain(|_, parsed| !parsed.has_unmatched_url_for(path));
    }

    /// The manifests of `title` that are not in this cache.
    pub fn unparsed(&self, title: &Title) -> Vec<(FilePath, File)> {
        served_and_staged(title)
            .filter(|(path, file)| self.get(path, file).is_none())
            .map(|(path, file)| (path.clone(), file.clone()))
            .collect()
    }

    /// Drops the versions that `title` no longer serves or stages.
    pub fn keep_only(&mut self, title: &Title) {
        let current: HashSet<_> =
            served_and_staged(title).map(|(path, file)| (path.clone(), file.digest())).collect();
        self.parsed.retain(|key, _| current.contains(key));
        self.last_used = Instant::now();
    }

    /// The time since the title was last edited.
    pub fn idle_for(&self) -> Duration {
        self.last_used.elapsed()
    }
}

impl Default for ParsedManifests {
    fn default() -> Self {
        Self { parsed: BTreeMap::new(), media: ScannedMedia::default(), last_used: Instant::now() }
    }
}

/// The manifests that a title serves.
pub fn served(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    title.files.iter().filter(|(path, _)| manifest::is_manifest(path))
}

/// The manifests that a title serves or has staged.
pub fn served_and_staged(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    let staged = title.staged.values().map(|staged| (&staged.path, &staged.file));
    served(title).chain(staged)
}

/// The last part of a path or of a URL.
pub fn file_name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}
