//! Reads HLS playlists and DASH MPDs into tracks. Does no I/O of its own.
//!
//! There are three layers, each built on the one before:
//!
//! 1. [`Outline::read`] gives the URLs that one manifest lists, as a player would ask for them.
//! 2. [`parse_with`] turns those URLs into paths inside a title.
//! 3. [`survey()`] reads all the manifests of a title, and checks them against its files.
//!
//! A file is *ordered* if it is a segment of a track. A file that is "served but not ordered" can
//! be fetched like any other, but belongs to no track.
//!
//! Both parsers are written here, over quick-xml. The crates quick-m3u8 and dash-mpd-core are not
//! used, for three reasons:
//!
//! - Only a few tags and attributes affect the order of segments. A mistake in any other must not
//!   cause a title to be refused.
//! - Every URL has to keep its line number, for errors that are found later.
//! - dash-mpd-core sets no limit on depth or size.

mod dash;
mod diagnostic;
mod error;
mod files;
mod finder;
mod format;
mod hls;
pub mod index;
mod json;
mod limits;
mod listing;
mod locate;
mod lookup;
mod matcher;
pub mod media;
pub mod outline;
mod path;
mod pattern;
mod presentation;
mod resolve;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod track_id;
mod url;
mod url_messages;
mod usage;
mod warnings;

pub use error::Error;
pub use files::Files;
pub use hls::{LiveEdge, mark_gaps, write};
pub use limits::MAX_MANIFEST_BYTES;
pub use listing::{ListedSegment, ListedTrack, Manifest, UnlistedTrack};
pub use outline::Outline;
pub use path::{FilePath, InvalidPath, Span, is_manifest};
pub use pattern::{SegmentTemplate, has_variable};
pub use presentation::{Presentation, Segment};
#[cfg(any(test, fuzzing))]
pub use resolve::parse;
pub use resolve::parse_with;
pub use survey::survey;
pub use text::{decode_utf16, excerpt};
pub use url::{is_relative, percent_decode, without_query};
