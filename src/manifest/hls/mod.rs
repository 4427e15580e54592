//! HLS playlists: RFC 8216, with the variables, gaps and parts of its second edition. Section
//! numbers in this folder refer to that RFC.

mod gaps;
mod playlist;
mod syntax;

pub use gaps::mark_gaps;
pub use playlist::read;
pub use syntax::is_multivariant;
