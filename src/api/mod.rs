//! The JSON types of the origin's API, and the one client of it.

mod backends;
mod client;
mod describe;
mod duration;
mod error;
mod jobs;
mod keep;
mod links;
mod origin;
mod reply;
mod titles;
mod token;
mod uploads;

pub use backends::{BackendInfo, Backends, LibraryInfo};
pub use client::Client;
pub use describe::survivable_failures;
pub use duration::parse_duration;
pub use error::{Error, ErrorKind, proxy_remedy};
pub use jobs::Line;
pub use keep::KeepText;
pub use links::{Lifetime, SignRequest, SignedLink};
pub use origin::{OriginInfo, OriginRole};
#[cfg(test)]
pub use titles::PieceInfo;
pub use titles::{
    FileInfo, Files, IngestKey, MAX_PAGE_TITLES, RECIPE, SegmentInfo, Segments, SettingsInfo,
    SettingsPatch, TitleCheck, TitleInfo, Titles, WARNING,
};
pub use token::Token;
pub use uploads::{UploadInfo, UploadList};
