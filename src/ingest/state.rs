//! What ingest knows of a title at one moment.

use std::collections::HashSet;

use super::parsed::ParsedManifests;
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::FilePath;

/// All that a decision rests on.
pub struct IngestState<'a> {
    pub title: Title,
    pub manifests: &'a ParsedManifests,
    pub arriving: HashSet<FilePath>,
    pub now: u64,
}

/// A file's record of its push. One that was added whole counts as older than any push.
pub fn push_record(file: &File) -> PushRecord {
    file.pushed.as_deref().cloned().unwrap_or_default()
}
