//! HLS and DASH bytes in, tracks out. No I/O.
//!
//! Three layers, each built on the one before:
//!
//! 1. [`Outline::read`] gives the URLs that one manifest lists, as a player would ask for them.
//! 2. [`parse`] turns those URLs into paths inside a title.
//! 3. [`survey`] follows manifests through a whole title, and checks them against its files.
//!
//! Both formats are read here, over quick-xml, and not by quick-m3u8 and dash-mpd-core. Only a
//! few tags and attributes bear on order, so a fault in any other must not refuse a title; every
//! URL has to keep its line for later errors; and dash-mpd-core sets no limit on depth or size.

mod dash;
mod diagnostic;
mod error;
mod finder;
mod format;
mod hls;
pub mod index;
mod limits;
mod listing;
mod locate;
pub mod outline;
mod path;
mod presentation;
mod resolve;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod track_id;
mod url;
mod usage;
mod warnings;

pub use error::Error;
pub use finder::Files;
pub use hls::mark_gaps;
pub use limits::MAX_MANIFEST_BYTES;
pub use listing::{Entry, Listing, Manifest};
pub use outline::Outline;
pub use path::{FilePath, Span, is_manifest};
pub use presentation::{Presentation, Segment};
pub use resolve::parse;
pub use survey::survey;
pub use text::excerpt;
pub use url::percent_decode;
