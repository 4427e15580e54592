//! Packaging a video file into CMAF, with the user's ffmpeg.
//!
//! [`packager`] runs the steps. [`probe`] finds what is in the file, [`conversion`] decides what
//! becomes of each stream, [`ffmpeg`] writes the segments and an MPD, and [`hls`] describes the same
//! segments in playlists.

mod arguments;
mod command;
mod conversion;
mod ffmpeg;
mod hls;
mod ladder;
mod language;
mod naming;
mod packager;
mod probe;

pub use ladder::Ladder;
pub use naming::is_named_by_content;
pub use packager::{Options, Packaged, Video, has_video_extension};
