//! Just enough of MP4 and MPEG-TS to describe a track, and to cut a CMAF segment into its parts.
//!
//! Nothing here fails or panics on bad bytes: what cannot be read is simply not known.

mod boxes;
mod channels;
mod codecs;
mod description;
mod fragments;
#[cfg(test)]
pub mod samples;
mod segment_index;
mod transport_stream;

pub use description::{Description, Timing};
pub use fragments::{Fragment, FragmentScanner, Part, parts_of};
pub use segment_index::subsegment_durations;
