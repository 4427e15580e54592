//! A cache of a title's parsed manifests, so that decisions about them need no I/O.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use tokio::time::Instant;

use crate::catalog::{File, Title};
use crate::manifest::{self, FilePath, Manifest};

/// The parsed manifests of one title, both served and staged.
pub struct ParsedManifests {
    /// Keyed by path and by the digest of the bytes, since a path can have several versions.
    parsed: HashMap<(FilePath, [u8; 16]), Manifest>,
    /// When [`Self::keep_only`] last ran, which it does after every edit of the title.
    last_used: Instant,
}

impl ParsedManifests {
    pub fn get(&self, path: &FilePath, file: &File) -> Option<&Manifest> {
        self.parsed.get(&(path.clone(), file.digest()))
    }

    pub fn insert(&mut self, path: &FilePath, file: &File, manifest: Manifest) {
        self.parsed.insert((path.clone(), file.digest()), manifest);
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
        Self { parsed: HashMap::new(), last_used: Instant::now() }
    }
}

/// The manifests that a title serves.
pub fn served(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    title.files.iter().filter(|(path, _)| manifest::is_manifest(path))
}

fn served_and_staged(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    let staged = title.staged.values().map(|staged| (&staged.path, &staged.file));
    served(title).chain(staged)
}
