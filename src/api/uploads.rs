//! The JSON of `/api/uploads`.

use serde::Serialize;
use utoipa::ToSchema;

use crate::catalog::TitleName;
use crate::write::Progress;

/// The videos that the writing origin is turning into titles.
#[derive(Serialize, ToSchema)]
pub struct UploadList {
    /// Whether the origin has ffmpeg, without which it takes no video.
    pub ffmpeg: bool,
    /// Those under way in order of arrival, and then those that failed in the last hour.
    pub uploads: Vec<UploadInfo>,
    /// The titles whose latest uploads have succeeded. An upload that is in neither list any more was
    /// cancelled, or ended with its origin.
    #[schema(value_type = Vec<String>)]
    pub added: Vec<TitleName>,
}

/// One upload of a video.
#[derive(Serialize, ToSchema)]
pub struct UploadInfo {
    #[schema(value_type = String)]
    pub title: TitleName,
    pub progress: Progress,
    /// Why it failed, or null if it is under way.
    pub error: Option<String>,
}
