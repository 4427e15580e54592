//! The JSON of `/api/titles`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::duration::TextOrSeconds;
use super::keep::KeepText;
use crate::catalog::TitleName;
use crate::ecbc::BackendSet;
use crate::ingest::StreamState;
use crate::manifest::FilePath;

/// The request header that carries [`crate::catalog::TitleMetadata::recipe`].
pub const RECIPE: &str = "stripecast-recipe";

/// The request header that carries one of [`crate::package::Package::notes`], percent-encoded. It is
/// repeated for each note.
pub const WARNING: &str = "stripecast-warning";

/// The most titles in one page of the list of titles.
pub const MAX_PAGE_TITLES: usize = 1000;

/// Summaries of titles, by name.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Titles {
    pub titles: Vec<TitleInfo>,
    /// If there are more titles, the `after` that gives the next page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub next: Option<TitleName>,
}

/// A summary of one title.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TitleInfo {
    #[schema(value_type = String)]
    pub name: TitleName,
    /// The manifests that a player can open, as paths under `/media/{title}/`.
    #[schema(value_type = Vec<String>)]
    pub manifests: Vec<FilePath>,
    pub files: usize,
    pub bytes: u64,
    /// The size of what its recording has, and its files do not.
    #[serde(default)]
    pub recorded_bytes: u64,
    /// The bytes of all its copies and its parity, on all backends together.
    pub stored_bytes: u64,
    /// How many of those bytes are parity.
    #[serde(default)]
    pub parity_bytes: u64,
    /// How many more backends can fail while the whole title stays readable. It is -1 if part of
    /// the title cannot be read now.
    pub survives: isize,
    /// Whether it is a live stream.
    pub live: bool,
    /// For a pushed title, whether its encoder is still at work.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub state: Option<StreamState>,
    /// How much of a pushed title is kept: a time like `2h`, `all`, or `0` for the encoder's window.
    #[serde(default)]
    #[schema(value_type = String)]
    pub keep: KeepText,
    /// Whether viewers need a signed link.
    #[serde(default)]
    pub private: bool,
    /// About how many clients have fetched it from this origin in the last minute.
    #[serde(default)]
    pub viewers: u64,
    /// For how many seconds it plays, if that is known. For a pushed title, how much is recorded.
    #[serde(default)]
    pub duration: Option<f64>,
    /// Its poster, as a path under `/media/{title}/`.
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    pub poster: Option<FilePath>,
    /// The WebVTT file that lists pictures for a seek bar, as a path under `/media/{title}/`.
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    pub thumbnails: Option<FilePath>,
    pub warnings: Vec<String>,
    pub tracks: Vec<TrackInfo>,
    /// For a title packaged from a video file, a digest of that file and the options.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
}

impl TitleInfo {
    /// Its state, as a table shows it. An older origin says only whether a title is live.
    pub fn state_name(&self) -> &'static str {
        match self.state {
            Some(StreamState::Live) => "live",
            Some(StreamState::Stalled) => "stalled",
            Some(StreamState::Ended) => "ended",
            None if self.live => "live",
            None => "-",
        }
    }
}

/// Changes to a title's settings. Those that are left out stay as they are.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SettingsPatch {
    /// Whether viewers need a signed link.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private: Option<bool>,
    /// How much of a pushed title to keep: a time like `2h`, `all`, or `0` for the encoder's window.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<TextOrSeconds>)]
    pub keep: Option<KeepText>,
}

/// The settings of a title, which need not exist.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct SettingsInfo {
    #[schema(value_type = String)]
    pub name: TitleName,
    /// Always true on an origin that was started with `--private`.
    pub private: bool,
    #[schema(value_type = String)]
    pub keep: KeepText,
}

/// A track: a sequence of segments in playback order.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TrackInfo {
    pub id: String,
    /// The index of its first segment.
    pub first: u64,
    /// The number of its segments.
    pub count: usize,
}

/// The segments of one track, in order.
#[derive(Deserialize, ToSchema)]
pub struct Segments {
    pub segments: Vec<SegmentInfo>,
}

/// One segment: where its bytes are in the title, and which backends hold them.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct SegmentInfo {
    pub index: u64,
    #[schema(value_type = String)]
    pub path: FilePath,
    /// The first and the last byte, or null for the whole file.
    pub range: Option<[u64; 2]>,
    pub size: u64,
    /// Whether the segment is a gap, which has no media to fetch.
    pub gap: bool,
    /// The backends that have a plain copy.
    #[schema(value_type = Vec<usize>)]
    pub backends: BackendSet,
    /// The backends that have parity of its row. This is left out if there are none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parity: Vec<usize>,
}

/// The files of a title.
#[derive(Deserialize, ToSchema)]
pub struct Files {
    pub files: Vec<FileInfo>,
}

/// One file of a title, with the checksums of its pieces.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct FileInfo {
    #[schema(value_type = String)]
    pub path: FilePath,
    pub size: u64,
    /// Its pieces in order. A new piece begins wherever a segment begins or ends.
    pub pieces: Vec<PieceInfo>,
}

/// The size and checksums of a piece: a part of a file that is stored as one object.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct PieceInfo {
    pub size: u32,
    pub crc32: u32,
    pub blake3: String,
}

/// The secret with which an encoder pushes one live title.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct IngestKey {
    pub key: String,
    /// The URL of the folder to push to. The encoder appends its manifest's name.
    pub url: String,
}

/// The result of reading every copy of a title.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct TitleCheck {
    /// Whether every piece has a good copy, and no backend that answers has a bad one.
    pub intact: bool,
}
