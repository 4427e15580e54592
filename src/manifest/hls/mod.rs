//! HLS playlists: RFC 8216, with the variables, gaps and parts of its second edition. Section
//! numbers in this folder refer to that RFC.

mod gaps;
mod live_edge;
mod playlist;
mod syntax;
mod variables;
pub mod write;

pub use gaps::mark_gaps;
pub use live_edge::LiveEdge;
pub use playlist::read;
pub use syntax::is_multivariant;
