//! Taking one video and its subtitle files out of an uploaded tar archive.
//!
//! The archive is not trusted. Only the bytes of its entries are copied, each to a new plain file
//! whose name is made here. So no entry can become a link, or land outside the scratch folder.

use std::path::Path;

use tokio::fs::File;
use tokio::io::AsyncWriteExt;

use super::error::UploadError;
use crate::manifest::{FilePath, Files};
use crate::package::video::{has_subtitle_extension, words_after};
use crate::package::{self, Archive, is_hidden};
use crate::write::ProgressMeter;

/// The name of the video in the scratch folder. ffmpeg finds its format from its content.
pub const VIDEO_NAME: &str = "video.upload";

/// How a subtitle file's name must start, for packaging to find it beside [`VIDEO_NAME`].
const SUBTITLE_PREFIX: &str = "video.";

/// The most subtitle files in an archive, and the largest that one may be.
const MAX_SUBTITLE_FILES: usize = 32;
const MAX_SUBTITLE_BYTES: u64 = package::subtitles::MAX_FILE_BYTES as u64;

/// How much of the end of a subtitle file's name is kept. That is where its language is.
const MAX_SUBTITLE_NAME_BYTES: usize = 200;

/// How much is copied at a time.
const COPY_STEP_BYTES: u64 = 1 << 20;

/// The name of each subtitle file in the scratch folder, with the name that it had in the archive.
#[derive(Default)]
pub struct SentNames(Vec<(String, FilePath)>);

impl SentNames {
    /// `warning`, with the file that it is about called what its sender called it.
    pub fn restore(&self, warning: &str) -> String {
        let mentioned = self.0.iter().filter(|(name, _)| warning.contains(name));
        // One name may be within another.
        match mentioned.max_by_key(|(name, _)| name.len()) {
            Some((name, sent)) => warning.replace(name, sent.as_str()),
            None => warning.to_owned(),
        }
    }
}

/// Copies the video in `archive` to [`VIDEO_NAME`] in `folder`, and its subtitle files beside it.
pub async fn unpack(
    archive: std::fs::File,
    folder: &Path,
    meter: &ProgressMeter,
) -> Result<SentNames, UploadError> {
    let archive = Archive::index(archive).map_err(not_unpackable)?;
    let visible = archive.paths().into_iter().filter(|path| !is_hidden(path.as_str()));
    let (subtitles, others): (Vec<_>, Vec<_>) = visible.partition(is_subtitle_file);

    let [video] = &others[..] else {
        return Err(UploadError::Unusable(format!(
            "the archive has {} files that are not subtitles; it needs one, the video",
            others.len()
        )));
    };
    let is_too_large = |path| archive.size(path) > Some(MAX_SUBTITLE_BYTES);
    if subtitles.len() > MAX_SUBTITLE_FILES || subtitles.iter().any(is_too_large) {
        return Err(UploadError::Unusable(format!(
            "an archive may have {MAX_SUBTITLE_FILES} subtitle files, of up to {} MiB each",
            MAX_SUBTITLE_BYTES >> 20
        )));
    }

    meter.start("unpacking", archive.size(video).unwrap_or(0));
    copy(&archive, video, &folder.join(VIDEO_NAME), meter).await?;
    let mut names = Vec::new();
    for subtitle in subtitles {
        let name = subtitle_name(video.as_str(), subtitle.as_str());
        let target = folder.join(&name);
        if target.exists() {
            let message = format!("two subtitle files are named like {subtitle}; rename one");
            return Err(UploadError::Unusable(message));
        }
        copy(&archive, &subtitle, &target, &ProgressMeter::default()).await?;
        names.push((name, subtitle));
    }
    Ok(SentNames(names))
}

fn is_subtitle_file(path: &FilePath) -> bool {
    has_subtitle_extension(Path::new(path.as_str()))
}

/// The name in the scratch folder of the entry `subtitle`, in an archive whose video is `video`.
fn subtitle_name(video: &str, subtitle: &str) -> String {
    let path = Path::new(subtitle);
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    let ending = match words_after(Path::new(video), path) {
        Some(words) if words.is_empty() => extension.into_owned(),
        Some(words) => format!("{words}.{extension}"),
        None => subtitle.rsplit('/').next().unwrap_or_default().to_owned(),
    };
    let start = ending.ceil_char_boundary(ending.len().saturating_sub(MAX_SUBTITLE_NAME_BYTES));
    format!("{SUBTITLE_PREFIX}{}", &ending[start..])
}

/// Copies one entry in steps, between which the job can be cancelled.
async fn copy(
    archive: &Archive,
    entry: &FilePath,
    target: &Path,
    meter: &ProgressMeter,
) -> Result<(), UploadError> {
    let size = archive.size(entry).unwrap_or(0);
    let mut file = File::create_new(target).await?;
    for start in (0..size).step_by(COPY_STEP_BYTES as usize) {
        let end = size.min(start + COPY_STEP_BYTES);
        file.write_all(&archive.read(entry, start..end)?).await?;
        meter.advance(end - start);
    }
    Ok(file.flush().await?)
}

fn not_unpackable(error: package::Error) -> UploadError {
    UploadError::Unusable(match error {
        package::Error::Archive(cause) => format!(
            "the body is not a whole, plain tar archive: {cause}; send what \
             `tar -c film.mp4 film.en.srt` writes"
        ),
        other => other.to_string(),
    })
}

#[test]
fn a_subtitle_file_keeps_what_its_name_says_of_it() {
    assert_eq!(subtitle_name("My Film.mkv", "my film.en.srt"), "video.en.srt");
    assert_eq!(subtitle_name("a/film.mp4", "b/film.srt"), "video.srt");
    assert_eq!(subtitle_name("film.mp4", "subs/de.vtt"), "video.de.vtt");

    let long = subtitle_name("film.mp4", &format!("{}.fr.srt", "é".repeat(500)));
    assert!(long.len() < 255 && long.ends_with("é.fr.srt"), "{long}");
}
