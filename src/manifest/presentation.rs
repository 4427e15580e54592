//! The tracks and files of a whole title.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::path::{FilePath, Span};

/// What a title's manifests make of its files.
#[derive(Clone, Debug, Default)]
pub struct Presentation {
    /// What a player is pointed at: the entries that no other names, HLS multivariant first.
    pub manifests: Vec<FilePath>,
    /// None is empty.
    pub tracks: Vec<Track>,
    /// Every file that exists and that a manifest refers to, and the manifests themselves.
    pub named: BTreeSet<FilePath>,
    /// The live manifests, with their segment durations.
    pub live: Vec<(FilePath, Duration)>,
    /// Paths that players will ask for, percent-decoded once, and the files that they mean.
    pub aliases: Vec<(String, FilePath)>,
    pub warnings: Vec<String>,
}

/// One HLS media playlist, or one DASH Representation in one Period, or both at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Track {
    /// Unique in the title, and one URL path segment as it stands.
    pub id: String,
    pub segments: Vec<Segment>,
}

/// One segment of a [`Track`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub span: Span,
    pub init: Option<Arc<Span>>,
    /// It keeps its number, but has no bytes and perhaps no file.
    pub gap: bool,
}
