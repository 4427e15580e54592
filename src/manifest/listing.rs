//! What one manifest lists, as paths inside its title.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::path::{FilePath, Span};

/// What one manifest says about the files of its title.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// A media playlist that may still grow, or a dynamic MPD.
    pub live: bool,
    /// The target duration, or else that of the longest segment.
    pub segment_duration: Option<Duration>,
    pub listings: Vec<Listing>,
    /// Segments that are in the title but in no track: those of an I-frame playlist, or of one
    /// that has others elsewhere.
    pub unordered: Vec<FilePath>,
    /// Child playlists in the title, I-frame ones too.
    pub playlists: Vec<FilePath>,
    /// Keys and other files in the title that playback may do without.
    pub assets: Vec<FilePath>,
    pub warnings: Vec<String>,
}

/// A track as one manifest lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// Unique in this manifest, and the same in its later versions.
    pub id: String,
    /// The manifest's own number for the first entry.
    pub first_number: u64,
    /// Grows as a live stream goes on: the end of a SegmentTimeline, or else the next number.
    pub edge: u64,
    pub entries: Vec<Entry>,
    /// Segments around the end of a static MPD's Period, which a packager may not have written.
    /// They continue `entries` for as long as their files exist.
    pub tail: Vec<Entry>,
    /// Where the only entry, a whole file, has the index that divides it.
    pub index: Option<Range<u64>>,
}

/// One segment of a [`Listing`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entry {
    pub span: Span,
    pub init: Option<Arc<Span>>,
    pub gap: bool,
    pub duration: Duration,
    /// The line of its URI or its element, from 1.
    pub line: u32,
}
