//! The tracks and files of a whole title.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::path::{FilePath, Span};

/// What a title's manifests say about it, checked against its files.
#[derive(Clone, Debug, Default)]
pub struct Presentation {
    /// The manifests to give a player: those that no other playlist names. HLS multivariant
    /// playlists come first.
    pub manifests: Vec<FilePath>,
    /// Every track has at least one segment.
    pub tracks: Vec<Track>,
    /// Every file that exists and that a manifest refers to, and the manifests themselves.
    pub named: BTreeSet<FilePath>,
    /// The live manifests, with their segment durations.
    pub live: Vec<(FilePath, Duration)>,
    /// How long its longest manifest plays. `None` if one is live, or if none says.
    pub duration: Option<Duration>,
    /// Paths that players will ask for but that differ from the file's real path, each with that
    /// file. They are percent-decoded once.
    pub aliases: Vec<(String, FilePath)>,
    pub warnings: Vec<String>,
}

/// One HLS media playlist, or one DASH Representation in one Period. If several list the same
/// segments, they are one track.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Track {
    /// Unique in the title. It can be used in a URL path without escaping.
    pub id: String,
    pub segments: Vec<Segment>,
}

/// One segment of a [`Track`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub span: Span,
    /// The init segment that a decoder needs first.
    pub init: Option<Arc<Span>>,
    /// Whether the segment is a gap: it keeps its number, but has no bytes and perhaps no file.
    pub gap: bool,
}
