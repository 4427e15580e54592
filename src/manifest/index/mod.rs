//! The index that divides a single-file Representation into segments: an MP4 `sidx` box
//! (ISO/IEC 14496-12 §8.16.3) or WebM Cues (RFC 9559 §5.1.5).

mod detect;
mod error;
mod file;
mod mp4;
mod webm;

pub use detect::segments;
