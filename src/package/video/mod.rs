//! Packaging a video file into CMAF, with the user's ffmpeg.
//!
//! [`packager`] runs the steps. [`probe`] finds what is in the file, [`selection`] chooses streams,
//! and [`conversion`] decides what becomes of each. [`ffmpeg`] writes the segments and an MPD,
//! [`output`] checks them, [`naming`] names them after their content, and [`hls`] describes the same
//! segments in playlists. [`subtitle_sources`] and [`subtitle_tracks`] add the subtitles, and
//! [`pictures`] the poster and the thumbnails.

mod arguments;
mod colour;
mod command;
mod confinement;
mod conversion;
mod extensions;
mod ffmpeg;
mod hls;
mod label;
mod ladder;
mod language;
mod naming;
mod output;
mod packager;
mod pictures;
mod probe;
mod selection;
mod sidecar;
mod subtitle_sources;
mod subtitle_tags;
mod subtitle_tracks;
mod timing;
mod tone_mapping;

pub use confinement::{confined, is_ffmpeg_installed};
pub use extensions::{has_subtitle_extension, has_video_extension};
pub use ladder::{Ladder, USUAL_LADDER};
pub use naming::is_named_by_content;
pub use output::WriteFailed;
pub use packager::{Options, Packaged, Video};
pub use sidecar::{is_named_after, words_after};
