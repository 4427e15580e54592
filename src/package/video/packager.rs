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

/// The extensions by which video and audio files are recognised in a folder. `ts` and `m4s` are left
/// out, because a folder of those holds the segments of a title that has lost its manifest.
const EXTENSIONS: [&str; 22] = [
    "3gp", "aac", "avi", "flac", "flv", "m2ts", "m4a", "m4v", "mka", "mkv", "mov", "mp3", "mp4",
    "mpeg", "mpg", "mts", "ogg", "ogv", "opus", "wav", "webm", "wmv",
];

/// Part of every recipe. Raise it whenever a change makes the same file give a different title, so
/// that stored titles are packaged again.
const RECIPE_VERSION: u32 = 1;

/// The longest segment that copied video may have. A copy can be cut only at its own key frames, and
/// longer segments make starting and seeking slow, so the file is then encoded instead.
const MAX_COPIED_SEGMENT_SECONDS: f64 = 15.0;

/// How much of a file is hashed between two reports of progress.
const HASH_STEP_BYTES: u64 = 1 << 20;

/// How video files are packaged.
#[derive(clap::Args)]
pub struct Options {
    /// Encode video files at several heights, never above their own [bare: 1080,720,360]
    #[arg(long, value_name = "HEIGHTS", num_args = 0..=1, require_equals = true, default_missing_value = "1080,720,360")]
    ladder: Option<Ladder>,
}

/// A file to package, which may hold video, audio or both.
pub struct Video<'a> {
    pub path: &'a Path,
    pub options: &'a Options,
}

/// A packaged title in a temporary folder, which is deleted when this is dropped.
pub struct Packaged {
    pub folder: TempDir,
    /// What packaging left out or degraded.
    pub warnings: Vec<String>,
}

/// The result of one run of ffmpeg.
struct Attempt {
    packaged: Packaged,
    longest_segment_seconds: f64,
}

/// Whether a file's extension is that of a video or audio format.
pub fn has_video_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
}

impl Video<'_> {
    /// A digest of the file and the options: see [`crate::catalog::TitleMetadata::recipe`].
    pub async fn recipe(&self, meter: &Arc<ProgressMeter>) -> anyhow::Result<String> {
        let file = std::fs::File::open(self.path)?;
        meter.start("reading", file.metadata()?.len());

        let mut hasher = blake3::Hasher::new();
        let rungs = self.options.ladder.as_ref().map(Ladder::rungs);
        hasher.update(serde_json::to_string(&(RECIPE_VERSION, rungs))?.as_bytes());

        let meter = meter.clone();
        offload(usize::MAX, move || {
            loop {
                let read = std::io::copy(&mut (&file).take(HASH_STEP_BYTES), &mut hasher)?;
                if read == 0 {
                    return Ok(hasher.finalize().to_string());
                }
                meter.advance(read);
            }
        })
        .await
    }

    /// Packages the file, copying its streams where it can and encoding them otherwise. Dropping
    /// the future stops ffmpeg and deletes what it wrote.
    pub async fn package(&self, meter: &ProgressMeter) -> anyhow::Result<Packaged> {
        let probed = probe::probe(self.path).await?;
        let ladder = self.options.ladder.as_ref();

        // Copying is quick, so the surest way to learn whether a copy is good enough is to make one.
        // A trimmed file is never copied, because some players would show the trimmed frames.
        let with_copying = Conversion::new(&probed, ladder, Copying::Allowed)?;
        if with_copying.copies()
            && !probed.is_trimmed()
            && let Ok(attempt) = self.convert(with_copying, meter).await
            && attempt.longest_segment_seconds <= MAX_COPIED_SEGMENT_SECONDS
        {
            return Ok(attempt.packaged);
        }

        let without_copying = Conversion::new(&probed, ladder, Copying::Never)?;
        Ok(self.convert(without_copying, meter).await?.packaged)
    }

    /// Carries out a conversion in a new temporary folder.
    async fn convert(
        &self,
        conversion: Conversion,
        meter: &ProgressMeter,
    ) -> anyhow::Result<Attempt> {
        let folder = tempfile::Builder::new()
            .prefix("stripecast-")
            .tempdir()
            .context("cannot make a temporary folder; set TMPDIR to one with room")?;
        let first_error = ffmpeg::package(self.path, &conversion, folder.path(), meter).await?;
        let longest_segment_seconds = hls::write_playlists(folder.path(), &conversion.renditions)?;

        let mut warnings = conversion.warnings;
        if let Some(error) = first_error {
            warnings.push(format!("the file may be damaged: {error}"));
        }
        Ok(Attempt { packaged: Packaged { folder, warnings }, longest_segment_seconds })
    }
}
