//! What an origin says about itself.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The reply of `/api/origin`.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct OriginInfo {
    pub role: OriginRole,
    /// The URL that the writer of a group advertises. It is null without the token, outside a
    /// group, and after a writer has stopped until another takes over.
    pub writer: Option<String>,
    /// The program's version.
    pub version: String,
    /// The version of the stored format.
    pub format: u32,
}

/// What an origin does with a change: it makes it, forwards it or refuses it.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum OriginRole {
    Writer,
    Standby,
    ReadOnly,
}
