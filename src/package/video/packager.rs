//! The steps that package one video file.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use super::conversion::{Conversion, Copying};
use super::ladder::{Ladder, USUAL_LADDER};
use super::output::{self, Track, WriteFailed};
use super::probe::ProbedFile;
use super::subtitle_sources::{MAX_SOURCES, SubtitleSources};
use super::{
    confinement, ffmpeg, hls, naming, pictures, probe, selection, sidecar, subtitle_sources,
    subtitle_tracks,
};
use crate::catalog::offload;
use crate::write::ProgressMeter;

/// Part of every recipe. Raise it whenever a change makes the same file give a different title, so
/// that stored titles are packaged again.
const RECIPE_VERSION: u32 = 3;

/// The longest segment that copied video may have. A copy can be cut only at its own key frames, and
/// longer segments make starting and seeking slow, so the file is then encoded instead.
const MAX_COPIED_SEGMENT_SECONDS: f64 = 15.0;

/// How much shorter than the title a track may come out, in seconds. It allows for streams that end a
/// little apart, and for one frame at the lowest frame rate.
const MAX_MISSING_SECONDS: f64 = 1.5;

/// How much of a file is hashed between two reports of progress.
const HASH_STEP_BYTES: u64 = 1 << 20;

/// How video files are packaged.
#[derive(clap::Args)]
pub struct Options {
    #[arg(help = format!("Encode video files at several heights, never above their own [bare: {USUAL_LADDER}]"))]
    #[arg(long, value_name = "HEIGHTS", num_args = 0..=1, require_equals = true, default_missing_value = USUAL_LADDER)]
    pub ladder: Option<Ladder>,
}

/// A file to package, which may hold video, audio or both. The subtitle files beside it that have its
/// name, such as `film.en.srt`, are packaged with it.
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

/// The video and audio of a title, whole and named by content, with only an MPD to list them.
struct Segments {
    folder: TempDir,
    conversion: Conversion,
    /// One for each rendition of the conversion.
    tracks: Vec<Track>,
}

impl Video<'_> {
    /// A digest of the file, its sidecars and the options: see
    /// [`crate::catalog::TitleMetadata::recipe`].
    pub async fn recipe(&self, meter: &Arc<ProgressMeter>) -> anyhow::Result<String> {
        let file = std::fs::File::open(self.path)?;
        meter.start("reading", file.metadata()?.len());

        let mut hasher = blake3::Hasher::new();
        let rungs = self.options.ladder.as_ref().map(Ladder::rungs);
        hasher.update(serde_json::to_string(&(RECIPE_VERSION, rungs))?.as_bytes());

        let meter = meter.clone();
        let path = self.path.to_owned();
        // The thread outlives this future, so it must be told if that is dropped.
        let dropped = CancellationToken::new();
        let _on_drop = dropped.clone().drop_guard();
        offload(usize::MAX, move || {
            hash_sidecars(&path, &mut hasher);
            loop {
                ensure!(!dropped.is_cancelled(), "packaging was cancelled");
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
        let segments = self.segment(&probed, meter).await?;
        let subtitles = subtitle_sources::read(self.path, &probed.streams).await?;

        let Segments { folder, conversion, tracks } = segments;
        let root = folder.path().to_owned();
        let picture_warnings = pictures::write(&root, &conversion.renditions, &tracks).await?;
        let finishing = move || finish(&root, conversion, &tracks, subtitles);
        let mut warnings = offload(usize::MAX, finishing).await.map_err(WriteFailed::new)?;
        warnings.extend(picture_warnings);
        Ok(Packaged { folder, warnings })
    }

    /// Cuts the video and audio into segments.
    async fn segment(
        &self,
        probed: &ProbedFile,
        meter: &ProgressMeter,
    ) -> anyhow::Result<Segments> {
        let selection = selection::select(self.path, probed).await?;
        let ladder = self.options.ladder.as_ref();

        // Copying is quick, so the surest way to learn whether a copy is good enough is to make one.
        // A trimmed file is never copied, because some players would show the trimmed frames.
        let with_copying = Conversion::new(&selection, ladder, Copying::Allowed);
        let picture = selection.inputs.iter().find(|input| input.stream.is_video());
        confinement::check_limits(with_copying.seconds(), picture.map(|it| it.stream.size()))?;
        if with_copying.copies() && !probed.is_trimmed() {
            match self.convert(with_copying, meter).await {
                Ok(segments) => return Ok(segments),
                Err(error) if error.is::<WriteFailed>() => return Err(error),
                Err(error) => tracing::debug!("encoding, because copying failed: {error:#}"),
            }
        }
        self.convert(Conversion::new(&selection, ladder, Copying::Never), meter).await
    }

    /// Carries out a conversion in a new temporary folder.
    async fn convert(
        &self,
        mut conversion: Conversion,
        meter: &ProgressMeter,
    ) -> anyhow::Result<Segments> {
        let folder = output::new_folder()?;
        let first_error = ffmpeg::package(self.path, &conversion, folder.path(), meter).await?;
        if let Some(error) = &first_error {
            conversion.warnings.push(format!("the file may be damaged: {error}"));
        }

        let root = folder.path().to_owned();
        let checking = move || {
            let mut tracks = output::read_tracks(&root)?;
            check_durations(&root, &conversion, &tracks, first_error.is_some())?;
            naming::name_by_content(&root, &conversion.renditions, &mut tracks)
                .map_err(WriteFailed::new)?;
            anyhow::Ok((conversion, tracks))
        };
        let (conversion, tracks) = offload(usize::MAX, checking).await?;
        Ok(Segments { folder, conversion, tracks })
    }
}

/// Adds the sidecars of `video` to a recipe, with the words of their names that describe them. What
/// cannot be read adds nothing, since packaging leaves it out and says so.
fn hash_sidecars(video: &Path, hasher: &mut blake3::Hasher) {
    for sidecar in sidecar::find(video).unwrap_or_default().iter().take(MAX_SOURCES) {
        let bytes = sidecar.read().unwrap_or_default();
        hasher.update(format!("\n{:?} {}\n", sidecar.words, bytes.len()).as_bytes());
        hasher.update(&bytes);
    }
}

/// Adds the subtitle tracks and the playlists to the segments in `root`. Returns the warnings.
fn finish(
    root: &Path,
    conversion: Conversion,
    tracks: &[Track],
    subtitles: SubtitleSources,
) -> std::io::Result<Vec<String>> {
    let SubtitleSources { sources, mut warnings, .. } = subtitles;
    let subtitles = subtitle_tracks::write(root, sources, &conversion, &mut warnings)?;
    hls::write_playlists(root, &conversion.renditions, tracks, &subtitles)?;
    Ok([conversion.warnings, warnings].concat())
}

/// Checks that each track is as long as the title, and that a copy's segments are short enough.
fn check_durations(
    root: &Path,
    conversion: &Conversion,
    tracks: &[Track],
    is_damaged: bool,
) -> anyhow::Result<()> {
    ensure!(
        tracks.len() == conversion.renditions.len()
            && tracks.iter().all(|track| track.longest() > 0.0),
        "ffmpeg found nothing to play in one of its streams; check that the file plays"
    );

    // Encoding gets all that there is to get out of a damaged file, which may be less than its length.
    let may_be_short = is_damaged && !conversion.copies();
    for (rendition, track) in conversion.renditions.iter().zip(tracks) {
        ensure!(
            may_be_short || track.seconds() >= conversion.seconds() - MAX_MISSING_SECONDS,
            "ffmpeg wrote only {:.1} s of the {:.1} s of {}; check that {} has room",
            track.seconds(),
            conversion.seconds(),
            rendition.id,
            root.parent().unwrap_or(root).display()
        );
        ensure!(
            !rendition.copy || track.longest() <= MAX_COPIED_SEGMENT_SECONDS,
            "the key frames of {} are too far apart",
            rendition.id
        );
    }
    Ok(())
}
