//! What one manifest lists, as URLs. The types are the same for HLS and DASH, and describe a
//! manifest from any server, not only this one.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::diagnostic::Diagnostic;

/// The end of a byte range that runs to the end of its file, like DASH's `500-`.
pub const OPEN_END: u64 = u64::MAX;

/// The values of `EXT-X-DEFINE`, by name.
pub type Variables = BTreeMap<String, String>;

/// Gives the bytes of the file at a URL, or `None` if that is not a file of the title.
pub(super) type ReadFile<'a> = dyn FnMut(&str) -> Result<Option<Vec<u8>>, Diagnostic> + 'a;

/// What one manifest lists, with its variables, templates and BaseURLs applied.
#[derive(Debug, Default)]
pub struct Outline {
    /// Whether this is a media playlist that may still grow, or a dynamic MPD.
    pub live: bool,
    /// The target duration, or else that of the longest segment.
    pub segment_duration: Option<Duration>,
    /// An MPD's `mediaPresentationDuration`.
    pub stated_duration: Option<Duration>,
    /// Whether the server holds a reload that asks for a part until it has that part.
    pub can_block_reload: bool,
    /// How far from the end a player of parts starts.
    pub part_hold_back: Option<Duration>,
    /// One for a media playlist, none for a multivariant playlist, and for an MPD one for each
    /// Representation whose segments can be listed.
    pub sequences: Vec<Sequence>,
    /// Child playlists, in order. The same playlist may appear more than once.
    pub playlists: Vec<(Role, Reference)>,
    /// The `EXT-X-MEDIA` tags that name a playlist of audio or subtitles.
    pub alternatives: Vec<Alternative>,
    /// Keys and other files that are not segments. A title is accepted without them.
    pub assets: Vec<Reference>,
    /// URLs of media that is in no sequence, and that need not exist. Each may have placeholders
    /// for the parts that a player fills in, and so stand for many files.
    pub patterns: Vec<Reference>,
    /// The Representations that have an init segment, and whose segments are only among `patterns`.
    pub unlisted: Vec<UnlistedSequence>,
    /// Whether an `EXT-X-KEY` says that segments are encrypted.
    pub has_keys: bool,
    /// Files that name more files, other than child playlists. A title is accepted without them.
    pub links: Vec<Link>,
    /// Where a player reloads an MPD, if not at the URL where it found it.
    pub locations: Vec<Reference>,
    /// The variables that child playlists can import.
    pub variables: Variables,
    pub warnings: Vec<Diagnostic>,
}

impl Outline {
    /// How long the manifest plays: what it states, or else the sum over its Periods of each one's
    /// longest sequence.
    pub(super) fn duration(&self) -> Duration {
        let mut periods = BTreeMap::<usize, Duration>::new();
        for sequence in &self.sequences {
            let expected = sequence.tail.iter().take(sequence.tail_expected);
            let durations = sequence.items.iter().chain(expected).map(|item| item.duration);
            let longest = periods.entry(sequence.period).or_default();
            *longest = durations.sum::<Duration>().max(*longest);
        }
        self.stated_duration.unwrap_or(periods.values().sum())
    }
}

/// How a multivariant playlist offers a rendition of audio or subtitles. Its text is not checked.
#[derive(Clone, Debug)]
pub struct Alternative {
    /// The URL of its playlist.
    pub url: String,
    pub is_subtitles: bool,
    pub group: String,
    pub name: String,
    pub language: Option<String>,
    pub characteristics: Option<String>,
    pub is_default: bool,
    pub is_autoselected: bool,
    pub is_forced: bool,
}

/// A Representation whose segments' names a player works out from the time of day.
#[derive(Debug)]
pub struct UnlistedSequence {
    pub id: String,
    pub init: Reference,
    pub pattern: Reference,
}

/// The URL of a file that names more files.
#[derive(Debug)]
pub struct Link {
    pub kind: LinkKind,
    pub reference: Reference,
}

/// How a linked file is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LinkKind {
    /// A playlist or an MPD.
    Manifest,
    /// An interstitial's asset list, or a steering manifest.
    Json,
}

/// The segments of a media playlist, or of one Representation in one Period.
#[derive(Debug, Default)]
pub struct Sequence {
    /// The track id, unique in its MPD. `None` in a playlist, whose track is named after its file.
    pub id: Option<String>,
    /// `None` in a playlist, because only the parent playlist states its role.
    pub role: Option<Role>,
    /// The Representation's `codecs`, or else its AdaptationSet's. `None` in a playlist.
    pub codecs: Option<String>,
    /// The position of its Period in the MPD.
    pub period: usize,
    /// Whether this is an I-frame playlist, which holds pictures for seeking and is not a track.
    pub iframes_only: bool,
    /// The first item's number: its media sequence number in HLS, and `@startNumber` in DASH.
    pub first_number: u64,
    /// The live edge, which grows with each new segment. It is the tick at which the
    /// SegmentTimeline ends, or without one the number of the next segment.
    pub edge: u64,
    /// The segments that must exist, in playback order.
    pub items: Vec<Item>,
    /// Segments after `items` that may or may not exist. A Period's length is rounded, so the MPD
    /// does not show whether the packager wrote the segments around its end.
    pub tail: Vec<Item>,
    /// How many of `tail` start inside the Period, so that a player will ask for them.
    pub tail_expected: usize,
    /// If the only item is a whole file, the bytes of that file which hold its segment index.
    /// [`super::index`] reads them.
    pub index: Option<Range<u64>>,
    /// The parts of the last few segments of a low-latency playlist, in order.
    pub parts: Vec<PartItem>,
    /// Each `EXT-X-PROGRAM-DATE-TIME`, by the index in `items` of the segment that starts then.
    pub dates: BTreeMap<usize, SystemTime>,
}

/// One `EXT-X-PART`.
#[derive(Debug)]
pub struct PartItem {
    /// The index of its segment in [`Sequence::items`]. It is one past the last while that segment
    /// is unfinished.
    pub segment: usize,
    /// `None` for a gap.
    pub media: Option<Reference>,
    pub init: Option<Arc<Reference>>,
    pub duration: Duration,
    /// Whether a decoder can start here.
    pub is_independent: bool,
}

/// What a player uses a rendition for. It plays one `Main` and one `Audio` at a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// A variant stream, or video.
    Main,
    /// An audio rendition that is separate from the video.
    Audio,
    /// Subtitles, thumbnails, trick play and interstitials.
    Extra,
}

/// One segment of a [`Sequence`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub media: Reference,
    /// The init segment that a decoder needs first. Items that use the same one share it.
    pub init: Option<Arc<Reference>>,
    /// Whether `EXT-X-GAP` marks the segment as having no media.
    pub gap: bool,
    /// Whether `EXT-X-DISCONTINUITY` comes before it.
    pub is_discontinuous: bool,
    /// Whether the MPD marks its time as failover content. It is then a gap if it has no file.
    pub is_failover: bool,
    pub duration: Duration,
}

/// A URL in a manifest, and the line that it is on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reference {
    /// The URL, joined to the manifest's own. Its query and any `.` or `..` parts are kept.
    pub url: String,
    /// The byte range: half-open, never empty, and perhaps ending at [`OPEN_END`].
    pub range: Option<Range<u64>>,
    pub line: u32,
}

/// Converts seconds to a duration. `None` if they are negative, not a number, or over `u32::MAX`.
/// That bound keeps the sum of a track's durations from overflowing.
pub(super) fn duration_from_seconds(seconds: f64) -> Option<Duration> {
    let is_in_range = (0.0..=f64::from(u32::MAX)).contains(&seconds);
    // The range admits -0.0, which `abs` turns into 0.0.
    is_in_range.then(|| Duration::from_secs_f64(seconds.abs()))
}
