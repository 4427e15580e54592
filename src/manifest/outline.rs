//! What one manifest lists, in URLs: the same shape for HLS and DASH, and for any server.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

pub use super::diagnostic::Diagnostic;

/// The end of a byte range that runs to the end of its file, like DASH's `500-`.
pub const OPEN_END: u64 = u64::MAX;

/// The values of `EXT-X-DEFINE`, by name.
pub type Variables = BTreeMap<String, String>;

/// One manifest, with its variables, templates and BaseURLs applied.
#[derive(Debug, Default)]
pub struct Outline {
    /// A media playlist that may still grow, or a dynamic MPD.
    pub live: bool,
    /// The target duration, or else that of the longest segment.
    pub segment_duration: Option<Duration>,
    pub sequences: Vec<Sequence>,
    /// Child playlists, in order. One may be named more than once.
    pub playlists: Vec<(Role, Reference)>,
    /// Keys and other files that are not segments, and that playback may do without.
    pub assets: Vec<Reference>,
    /// What child playlists can import.
    pub variables: Variables,
    pub warnings: Vec<Diagnostic>,
}

/// The segments of a media playlist, or of one Representation in one Period.
#[derive(Debug, Default)]
pub struct Sequence {
    /// Unique in an MPD. `None` in a playlist, which has only its own name.
    pub id: Option<String>,
    /// `None` in a playlist, whose parent gives its role.
    pub role: Option<Role>,
    /// The Representation's `codecs`, or else its AdaptationSet's. `None` in a playlist.
    pub codecs: Option<String>,
    /// The position of its Period in the MPD.
    pub period: usize,
    /// An I-frame playlist: pictures for seeking, and not a track.
    pub iframes_only: bool,
    /// The manifest's own number for the first item.
    pub first_number: u64,
    /// Grows as a live stream goes on: the end of a SegmentTimeline, or else the next number.
    pub edge: u64,
    pub items: Vec<Item>,
    /// What may follow `items`. A Period's length is rounded, so it cannot tell whether a packager
    /// wrote the segments around its end.
    pub tail: Vec<Item>,
    /// How many of `tail` start inside the Period, so that a player will ask for them.
    pub tail_expected: usize,
    /// Where the only item, a whole file, has the index that divides it: see [`super::index`].
    pub index: Option<Range<u64>>,
}

/// What a rendition is to a player, which plays one `Main` and one `Audio` at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A variant stream, or video.
    Main,
    Audio,
    /// Subtitles, thumbnails, trick play and interstitials.
    Extra,
}

/// One segment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub media: Reference,
    pub init: Option<Arc<Reference>>,
    pub gap: bool,
    pub duration: Duration,
}

/// A URL, and the line that gives it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// As written, query and dot segments included, and joined to the manifest's own URL.
    pub url: String,
    /// Half-open and never empty. It may end at [`OPEN_END`].
    pub range: Option<Range<u64>>,
    pub line: u32,
}

/// A count of seconds, if it is a sane one. Sums of these cannot overflow.
pub(super) fn duration_from_seconds(value: f64) -> Option<Duration> {
    (0.0..=f64::from(u32::MAX)).contains(&value).then(|| Duration::from_secs_f64(value.abs()))
}
