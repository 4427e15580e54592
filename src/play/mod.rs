//! HLS playlists that the origin writes, for any title, and waiting for what a live one will list.
//!
//! A pushed title is played from its recording, and any other from the timeline that [`listed`] reads
//! out of its manifests. A [`view`] is either of those at one moment, with the segments that are still
//! arriving. Section numbers refer to draft-pantos-hls-rfc8216bis, the second edition of RFC 8216.

mod alternatives;
mod error;
mod listed;
mod media_playlist;
mod multivariant;
mod parts;
mod playlists;
mod reload;
mod span;
mod text;
mod view;
mod waiter;

pub use error::Error;
pub use parts::{PartContent, StoredPart};
pub use playlists::Playlists;
pub use reload::Reload;
pub use span::TimeSpan;
pub use text::Playlist;
