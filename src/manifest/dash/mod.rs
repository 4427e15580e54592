//! DASH MPDs (ISO/IEC 23009-1).

mod addressing;
mod builder;
mod counter;
mod mpd;
mod period;
mod representation;
mod scope;
mod template;
mod timeline;
mod xml;

pub use mpd::read;
