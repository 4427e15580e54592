//! Uploads that were refused.

use serde::Serialize;

/// An upload that was refused. ffmpeg ignores replies, so this may be the only witness.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Refusal {
    /// Seconds since 1970.
    pub time: u64,
    pub title: String,
    pub path: String,
    pub status: u16,
    pub detail: String,
}
