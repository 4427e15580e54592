//! What ingest knows of a title at one moment.

use std::collections::HashSet;

use super::parsed::Texts;
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::FilePath;

/// All that a decision rests on.
pub struct Scene<'a> {
    pub title: Title,
    pub texts: &'a Texts,
    pub arriving: HashSet<FilePath>,
    pub now: u64,
}

/// A file's record of its push. One that was added whole counts as older than any push.
pub fn pushed(file: &File) -> PushRecord {
    file.pushed.as_deref().cloned().unwrap_or_default()
}
