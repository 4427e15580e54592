//! The JSON of `/api/titles`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::catalog::TitleName;
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// The request header that carries [`crate::catalog::TitleMetadata::recipe`].
pub const RECIPE: &str = "stripecast-recipe";

/// A request header for each of [`crate::package::Package::notes`], percent-encoded.
pub const WARNING: &str = "stripecast-warning";

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Titles {
    pub titles: Vec<TitleInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TitleInfo {
    #[schema(value_type = String)]
    pub name: TitleName,
    /// What to point a player at, under `/media/{title}/`.
    #[schema(value_type = Vec<String>)]
    pub manifests: Vec<FilePath>,
    pub files: usize,
    pub bytes: u64,
    /// Its bytes on all backends together.
    pub stored_bytes: u64,
    /// How many more backends can fail with all of it still readable; -1 if some of it is not now.
    pub survives: isize,
    pub live: bool,
    pub warnings: Vec<String>,
    pub tracks: Vec<TrackInfo>,
    /// For a title packaged from a video file, a digest of that file and the options.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recipe: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TrackInfo {
    pub id: String,
    pub first: u64,
    pub count: usize,
}

#[derive(Deserialize, ToSchema)]
pub struct Segments {
    pub segments: Vec<SegmentInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SegmentInfo {
    pub index: u64,
    #[schema(value_type = String)]
    pub path: FilePath,
    /// The first and the last byte, or null for the whole file.
    pub range: Option<[u64; 2]>,
    pub size: u64,
    pub gap: bool,
    #[schema(value_type = Vec<usize>)]
    pub backends: BackendSet,
}

#[derive(Deserialize, ToSchema)]
pub struct Files {
    pub files: Vec<FileInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct FileInfo {
    #[schema(value_type = String)]
    pub path: FilePath,
    pub size: u64,
    /// In order, cut at the ends of every segment.
    pub pieces: Vec<PieceInfo>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PieceInfo {
    pub size: u32,
    pub crc32: u32,
    pub blake3: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct IngestKey {
    pub key: String,
    /// The folder to push to. Add a manifest's name.
    pub url: String,
}
