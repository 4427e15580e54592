//! What one manifest lists, as paths inside its title.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::path::{FilePath, Span};
use super::pattern::SegmentTemplate;

/// What one manifest says about the files of its title.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    /// Whether this is a media playlist that may still grow, or a dynamic MPD.
    pub live: bool,
    /// The target duration, or else that of the longest segment.
    pub segment_duration: Option<Duration>,
    /// How long it plays, or zero if it does not say.
    pub duration: Duration,
    /// The tracks that it lists.
    pub listings: Vec<ListedTrack>,
    /// Segments that are in the title but in no track. They belong to an I-frame playlist, or to a
    /// playlist or Representation that also has segments outside the title.
    pub unordered: Vec<FilePath>,
    /// The templates of the Representations that list no segments, as when players work out their
    /// names from the time of day.
    pub templates: Vec<SegmentTemplate>,
    /// Those Representations, if they have an init segment.
    pub unlisted: Vec<UnlistedTrack>,
    /// Whether an `EXT-X-KEY` says that segments are encrypted.
    pub has_keys: bool,
    /// The child playlists that are in the title, including I-frame playlists.
    pub playlists: Vec<FilePath>,
    /// Keys and other files in the title that are not segments. A title is accepted without them.
    pub assets: Vec<FilePath>,
    pub warnings: Vec<String>,
}

impl Manifest {
    /// Whether one of the templates expands to `path`.
    pub fn has_template_for(&self, path: &FilePath) -> bool {
        self.templates.iter().any(|template| template.names(path))
    }
}

/// A Representation whose segments are known only by the numbers in their names.
#[derive(Clone, Debug)]
pub struct UnlistedTrack {
    pub id: String,
    pub init: FilePath,
    pub template: SegmentTemplate,
}

/// A track as one manifest lists it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedTrack {
    /// The track id. It is unique in this manifest, and the same in the manifest's later versions.
    pub id: String,
    /// The first entry's number: its media sequence number in HLS, and `@startNumber` in DASH.
    pub first_number: u64,
    /// The live edge, which grows with each new segment. It is the tick at which the
    /// SegmentTimeline ends, or without one the number of the next segment.
    pub edge: u64,
    /// The segments that must exist, in playback order.
    pub entries: Vec<ListedSegment>,
    /// Segments around the end of a static MPD's Period, which the packager may not have written.
    /// They follow `entries` in the track, up to the first whose file is missing.
    pub tail: Vec<ListedSegment>,
    /// If the only entry is a whole file, the bytes of that file which hold its segment index.
    pub index: Option<Range<u64>>,
}

/// One segment of a [`ListedTrack`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedSegment {
    pub span: Span,
    /// The init segment that a decoder needs first.
    pub init: Option<Arc<Span>>,
    /// Whether `EXT-X-GAP` marks the segment as having no media.
    pub gap: bool,
    /// Whether `EXT-X-DISCONTINUITY` comes before it.
    pub is_discontinuous: bool,
    pub duration: Duration,
    /// The line of its URI or its element, counted from 1.
    pub line: u32,
}
