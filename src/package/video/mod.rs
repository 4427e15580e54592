//! Packaging a video file into CMAF, with the user's ffmpeg.
//!
//! [`packager`] runs the steps. [`probe`] finds what is in the file, [`selection`] chooses streams,
//! and [`conversion`] decides what becomes of each. [`ffmpeg`] writes the segments and an MPD,
//! [`output`] checks them, [`naming`] names them after their content, and [`hls`] describes the same
//! segments in playlists.

mod arguments;
mod colour;
mod command;
mod confinement;
mod conversion;
mod ffmpeg;
mod hls;
mod ladder;
mod language;
mod naming;
mod output;
mod packager;
mod probe;
mod selection;
mod timing;

pub use confinement::{confined, is_ffmpeg_installed};
pub use ladder::Ladder;
pub use naming::is_named_by_content;
pub use output::WriteFailed;
pub use packager::{Options, Packaged, Video, has_video_extension};
