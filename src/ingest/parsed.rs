//! The parsed manifests of a title.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use crate::catalog::{File, Title};
use crate::manifest::{self, FilePath, Manifest};

/// The parsed manifests of a title, served and staged.
pub struct ParsedManifests {
    parsed: HashMap<(FilePath, [u8; 16]), Manifest>,
    used: Instant,
}

impl ParsedManifests {
    pub fn get(&self, path: &FilePath, file: &File) -> Option<&Manifest> {
        self.parsed.get(&(path.clone(), file.digest()))
    }

    pub fn insert(&mut self, path: &FilePath, file: &File, manifest: Manifest) {
        self.parsed.insert((path.clone(), file.digest()), manifest);
    }

    /// The title's manifests that have not been parsed.
    pub fn lacking(&self, title: &Title) -> Vec<(FilePath, File)> {
        let lacking = manifests(title).filter(|(path, file)| self.get(path, file).is_none());
        lacking.map(|(path, file)| (path.clone(), file.clone())).collect()
    }

    pub fn keep_only(&mut self, title: &Title) {
        let current: HashSet<_> =
            manifests(title).map(|(path, file)| (path.clone(), file.digest())).collect();
        self.parsed.retain(|key, _| current.contains(key));
        self.used = Instant::now();
    }

    pub fn idle_for(&self) -> Duration {
        self.used.elapsed()
    }
}

impl Default for ParsedManifests {
    fn default() -> Self {
        Self { parsed: HashMap::new(), used: Instant::now() }
    }
}

/// The manifests that a title serves.
pub fn served(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    title.files.iter().filter(|(path, _)| manifest::is_manifest(path))
}

fn manifests(title: &Title) -> impl Iterator<Item = (&FilePath, &File)> {
    served(title).chain(title.staged.values().map(|staged| (&staged.path, &staged.file)))
}
