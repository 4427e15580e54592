//! Recognising video and subtitle files by their names.

use std::path::Path;

/// The extensions by which video and audio files are recognised in a folder. `ts` and `m4s` are left
/// out, because a folder of those holds the segments of a title that has lost its manifest.
const VIDEO_EXTENSIONS: [&str; 22] = [
    "3gp", "aac", "avi", "flac", "flv", "m2ts", "m4a", "m4v", "mka", "mkv", "mov", "mp3", "mp4",
    "mpeg", "mpg", "mts", "ogg", "ogv", "opus", "wav", "webm", "wmv",
];

const SUBTITLE_EXTENSIONS: [&str; 4] = ["srt", "vtt", "ass", "ssa"];

/// Whether a file's extension is that of a video or audio format.
pub fn has_video_extension(path: &Path) -> bool {
    has_extension(path, &VIDEO_EXTENSIONS)
}

/// Whether a file's extension is that of a format of text subtitles that can be read.
pub fn has_subtitle_extension(path: &Path) -> bool {
    has_extension(path, &SUBTITLE_EXTENSIONS)
}

/// Whether a file has one of `extensions`, in any letter case.
pub fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let extension = path.extension().unwrap_or_default();
    extensions.iter().any(|known| extension.eq_ignore_ascii_case(known))
}
