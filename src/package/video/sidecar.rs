//! Finding the subtitle files beside a video file, which are called its sidecars.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::extensions::{has_extension, has_subtitle_extension, has_video_extension};
use super::subtitle_tags::SubtitleTags;
use crate::package::source::name_as_text;
use crate::package::subtitles::MAX_FILE_BYTES;

/// A subtitle file that belongs to a video file.
pub struct Sidecar {
    path: PathBuf,
    /// What its name has between the film's name and the extension.
    pub words: String,
}

/// The sidecars of `video`, in order of name. A file belongs to the video with the longest name that
/// fits, so `film.part2.srt` is not for `film.mp4` if there is a `film.part2.mp4`.
pub fn find(video: &Path) -> io::Result<Vec<Sidecar>> {
    let video = std::path::absolute(video)?;
    let mut sidecars = Vec::new();
    let mut longer_videos = Vec::new();
    for entry in video.parent().unwrap_or(&video).read_dir()? {
        let path = entry?.path();
        let Some(words) = words_after(&video, &path) else { continue };
        if has_subtitle_extension(&path) && path != video && !path.is_dir() {
            sidecars.push(Sidecar { path, words });
        } else if !words.is_empty() && (has_video_extension(&path) || has_extension(&path, &["ts"]))
        {
            longer_videos.push(path);
        }
    }

    sidecars
        .retain(|sidecar| !longer_videos.iter().any(|other| is_named_after(other, &sidecar.path)));
    sidecars.sort_by(|a, b| (&a.words, &a.path).cmp(&(&b.words, &b.path)));
    Ok(sidecars)
}

/// Whether `file` has the name of `video`, in any letter case and perhaps with more words after dots.
pub fn is_named_after(video: &Path, file: &Path) -> bool {
    words_after(video, file).is_some()
}

/// For `film.mp4` and `film.en.forced.srt`, this is `en.forced`.
pub fn words_after(video: &Path, file: &Path) -> Option<String> {
    let video_stem = name_as_text(video.file_stem()?).to_lowercase();
    let file_stem = name_as_text(file.file_stem()?);
    let mut words = file_stem.split('.');
    for expected in video_stem.split('.') {
        if words.next()?.to_lowercase() != expected {
            return None;
        }
    }
    Some(Vec::from_iter(words).join("."))
}

impl Sidecar {
    /// Its file name, for a message.
    pub fn name(&self) -> String {
        name_as_text(self.path.file_name().unwrap_or_default())
    }

    pub fn tags(&self) -> SubtitleTags {
        SubtitleTags::of_file_name(&self.words)
    }

    pub fn read(&self) -> io::Result<Vec<u8>> {
        read_subtitle_file(&self.path)
    }
}

/// Reads a subtitle file, or enough of it to show that it is too large.
pub fn read_subtitle_file(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a named pipe would wait for ever.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a plain file"));
    }
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes)?;
    Ok(bytes)
}

#[test]
fn a_subtitle_file_belongs_to_the_video_whose_name_fits_best() {
    let folder = tempfile::tempdir().unwrap();
    let names = "film.mp4 film.mkv FILM.SRT film.en.vtt film.txt films.srt film.part2.mp4 \
                 film.part2.srt film.part2.de.ass film.part3.srt";
    for name in names.split(' ') {
        std::fs::write(folder.path().join(name), "").unwrap();
    }
    let of =
        |name| Vec::from_iter(find(&folder.path().join(name)).unwrap().iter().map(Sidecar::name));
    assert_eq!(of("film.mp4"), ["FILM.SRT", "film.en.vtt", "film.part3.srt"]);
    assert_eq!(of("film.part2.mp4"), ["film.part2.srt", "film.part2.de.ass"]);
}
