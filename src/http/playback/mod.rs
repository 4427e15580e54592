//! The routes that viewers use: the watch page, files, playlists, windows of segments, and the plans
//! for reading windows.

pub mod audience;
mod cdn_prefetch;
pub mod check_link;
mod cmcd;
pub mod content;
pub mod cors;
pub mod media;
mod mime;
pub mod plan;
pub mod play;
pub mod segments;
pub mod watch;
pub mod watch_page;
pub mod window;
mod window_body;
