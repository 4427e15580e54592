//! The steps that package one video file.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::Context;
use tempfile::TempDir;

use super::conversion::{Conversion, Copying};
use super::ladder::Ladder;
use super::{ffmpeg, hls, probe};
use crate::catalog::offload;
use crate::write::ProgressMeter;

/// What is taken for video in a folder. Not `ts` or `m4s`: a folder of those is a package that has
/// lost its manifest.
const EXTENSIONS: [&str; 22] = [
    "3gp", "aac", "avi", "flac", "flv", "m2ts", "m4a", "m4v", "mka", "mkv", "mov", "mp3", "mp4",
    "mpeg", "mpg", "mts", "ogg", "ogv", "opus", "wav", "webm", "wmv",
];

/// Raise this when the same file would be packaged otherwise, so that stored titles are made again.
const RECIPE_VERSION: u32 = 1;

/// Copied video can be cut only at its own key frames. Past this, starting and seeking drag.
const MAX_COPIED_SEGMENT_SECONDS: f64 = 15.0;

/// How video files are packaged.
#[derive(clap::Args)]
pub struct Options {
    /// Encode video files at several heights, never above their own [bare: 1080,720,360]
    #[arg(long, value_name = "HEIGHTS", num_args = 0..=1, require_equals = true, default_missing_value = "1080,720,360")]
    ladder: Option<Ladder>,
}

/// A file that may hold video or audio.
pub struct Video<'a> {
    pub path: &'a Path,
    pub options: &'a Options,
}

/// A title's files, which are deleted on drop.
pub struct Packaged {
    pub folder: TempDir,
    /// What was left out or lost on the way.
    pub warnings: Vec<String>,
}

pub fn has_video_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    (EXTENSIONS.iter()).any(|known| extension.eq_ignore_ascii_case(known))
}

impl Video<'_> {
    /// A digest of all that the title depends on: see [`crate::catalog::TitleMetadata::recipe`].
    pub async fn recipe(&self, meter: &Arc<ProgressMeter>) -> anyhow::Result<String> {
        let (file, meter) = (std::fs::File::open(self.path)?, meter.clone());
        meter.start("reading", file.metadata()?.len());
        let mut hasher = blake3::Hasher::new();
        let rungs = self.options.ladder.as_ref().map(Ladder::rungs);
        hasher.update(serde_json::to_string(&(RECIPE_VERSION, rungs))?.as_bytes());
        offload(usize::MAX, move || {
            loop {
                match std::io::copy(&mut (&file).take(1 << 20), &mut hasher)? {
                    0 => return Ok(hasher.finalize().to_string()),
                    read => meter.advance(read),
                }
            }
        })
        .await
    }

    /// Dropping the future ends ffmpeg and deletes what it wrote.
    pub async fn package(&self, meter: &ProgressMeter) -> anyhow::Result<Packaged> {
        let media = probe::probe(self.path).await?;
        let ladder = self.options.ladder.as_ref();
        let conversion = Conversion::new(&media, ladder, Copying::Allowed)?;
        // Copying is quick, so trying it is the surest way to learn whether it will do. But some
        // players of a copy would show what had been trimmed off.
        if conversion.copies()
            && !media.is_trimmed()
            && let Ok((packaged, longest)) = self.convert(conversion, meter).await
            && longest <= MAX_COPIED_SEGMENT_SECONDS
        {
            return Ok(packaged);
        }
        let conversion = Conversion::new(&media, ladder, Copying::Never)?;
        Ok(self.convert(conversion, meter).await?.0)
    }

    /// Returns the title, and the seconds in its longest segment.
    async fn convert(
        &self,
        conversion: Conversion,
        meter: &ProgressMeter,
    ) -> anyhow::Result<(Packaged, f64)> {
        let folder = (tempfile::Builder::new().prefix("stripecast-").tempdir())
            .context("cannot make a temporary folder; set TMPDIR to one with room")?;
        let first_error = ffmpeg::package(self.path, &conversion, folder.path(), meter).await?;
        let longest = hls::write_playlists(folder.path(), &conversion.renditions)?;
        let mut warnings = conversion.warnings;
        warnings.extend(first_error.map(|said| format!("the file may be damaged: {said}")));
        Ok((Packaged { folder, warnings }, longest))
    }
}
