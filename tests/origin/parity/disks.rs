//! Looks at the folders of emulated backends.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::shape::Object;
use crate::common::{Origin, PATIENCE};

/// The size of every segment in the tests that compare the disks with a shape. No manifest or
/// index has it, so an object of this size is a segment or parity.
pub const SIZE: usize = 3001;

/// The file of each piece in a backend's folder.
pub fn piece_files(backend: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(backend.join("pieces")).into_iter().flatten();
    entries.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect()
}

/// The objects of [`SIZE`] bytes on the backends that have a place, each named for what it holds.
pub async fn objects(origin: &Origin) -> BTreeSet<Object> {
    let about = origin.json("/api/backends").await;
    let mut objects = BTreeSet::new();
    for backend in about["backends"].as_array().unwrap() {
        let Some(place) = backend["place"].as_u64() else { continue };
        for file in piece_files(&origin.backend(backend["id"].as_u64().unwrap() as usize)) {
            if let Some(bytes) = std::fs::read(file).ok().filter(|bytes| bytes.len() == SIZE) {
                objects.insert((place as usize, super::shape::name_of(&bytes)));
            }
        }
    }
    objects
}

/// Waits until the backends hold the `expected` objects and no others. Runs `meanwhile` at each look.
pub async fn settle_while(origin: &Origin, expected: &BTreeSet<Object>, meanwhile: impl AsyncFn()) {
    let started = Instant::now();
    loop {
        meanwhile().await;
        let found = objects(origin).await;
        if found == *expected {
            return;
        }
        let (missing, extra) = (expected - &found, &found - expected);
        assert!(started.elapsed() < PATIENCE, "missing: {missing:?}\nextra: {extra:?}");
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

pub async fn settle(origin: &Origin, expected: &BTreeSet<Object>) {
    settle_while(origin, expected, async || {}).await;
}
