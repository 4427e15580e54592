//! HLS playlists (RFC 8216, with the variables, gaps and parts of its second edition).

mod gaps;
mod playlist;

pub use gaps::mark_gaps;
pub use playlist::{is_multivariant, read};
