//! DASH MPDs (ISO/IEC 23009-1). Section numbers in this folder refer to that standard.
//!
//! `mpd` walks the tree that `xml` builds. Each Representation is read in two steps: `counter`
//! counts its segments against the limits, and only then does `representation` build their URLs.

mod addressing;
mod builder;
mod counter;
mod failover;
mod mpd;
mod period;
mod representation;
mod scope;
mod side_files;
mod template;
mod timeline;
mod xlink;
mod xml;

pub use mpd::read;
