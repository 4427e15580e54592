//! Making a title's poster, and the thumbnails for a seek bar.
//!
//! Both come from a few of the packaged segments, and not from the file. So they are upright and
//! tone-mapped as the video is, and cost no more for a long film than for a short one.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::arguments::INIT_NAME;
use super::command::for_segments;
use super::conversion::{Rendition, RenditionKind};
use super::ladder::Size;
use super::output::{Track, WriteFailed, new_folder};
use super::{ffmpeg, naming};
use crate::catalog::{POSTER, THUMBNAILS};
use crate::package::subtitles::cue_times;

/// The longest side of a poster and of a thumbnail, in pixels.
const MAX_POSTER_SIDE: u32 = 1280;
const MAX_THUMBNAIL_SIDE: u32 = 160;

/// Where a poster is looked for, as shares of the film's length.
const POSTER_PLACES: [f64; 4] = [0.1, 0.3, 0.5, 0.7];

/// The time between the frames that are tried as the poster, and how many are tried at most.
const POSTER_STEP_SECONDS: f64 = 0.5;
const MAX_POSTER_FRAMES: usize = 120;

const MAX_THUMBNAILS: u32 = 400;

/// The shortest time that one thumbnail stands for. Only key frames are used, and few films have
/// them more often.
const MIN_THUMBNAIL_SECONDS: u32 = 2;

/// How many columns a sheet of thumbnails has, and how many rows, at most.
const SHEET_SIDE: u32 = 10;

/// JPEG is always in full-range BT.601. Going through RGB makes every version of ffmpeg convert.
const TO_JPEG_COLOURS: &str =
    "format=rgb24,scale=out_color_matrix=bt601:out_range=pc,format=yuvj420p,setsar=1";

/// One video track of the title in `root`.
#[derive(Clone, Copy)]
struct VideoTrack<'a> {
    root: &'a Path,
    track: &'a Track,
    size: Size,
}

/// Writes the poster and the thumbnails in `root`, if the title has video. Returns a warning for
/// each that could not be made.
pub async fn write(
    root: &Path,
    renditions: &[Rendition],
    tracks: &[Track],
) -> anyhow::Result<Vec<String>> {
    let mut videos = Vec::new();
    for (rendition, track) in renditions.iter().zip(tracks) {
        if let RenditionKind::Video { size, .. } = rendition.kind {
            videos.push(VideoTrack { root, track, size });
        }
    }
    let Some(&largest) = videos.first() else {
        return Ok(Vec::new());
    };
    let is_sharp_enough = |video: &VideoTrack| video.size.long_side() >= MAX_THUMBNAIL_SIDE;
    let smallest = videos.into_iter().rfind(is_sharp_enough).unwrap_or(largest);

    let mut warnings = Vec::new();
    let poster = write_poster(largest).await;
    let thumbnails = write_thumbnails(smallest).await;
    for (what, result) in [("poster", poster), ("thumbnails", thumbnails)] {
        match result {
            Ok(()) => {}
            Err(error) if error.is::<WriteFailed>() => return Err(error),
            Err(error) => warnings.push(format!("it has no {what}, because {error:#}")),
        }
    }
    Ok(warnings)
}

/// Takes the frame that makes the largest JPEG. That has the most detail, so it is not a black frame,
/// a fade or a blur.
async fn write_poster(video: VideoTrack<'_>) -> anyhow::Result<()> {
    let Size { width, height } = video.size.within(MAX_POSTER_SIDE);
    let filters = format!(
        "select='isnan(prev_selected_t)+gte(t-prev_selected_t,{POSTER_STEP_SECONDS})',\
         trim=end_frame={MAX_POSTER_FRAMES},scale={width}:{height},{TO_JPEG_COLOURS}"
    );
    let times = POSTER_PLACES.map(|share| share * video.track.seconds());
    let frames = video.make_jpegs(&times, &[], &filters).await?;

    let poster = frames.into_iter().max_by_key(Vec::len).context("ffmpeg found no frame")?;
    std::fs::write(video.root.join(POSTER), poster).map_err(WriteFailed::new)?;
    Ok(())
}

/// Cuts the film into equal intervals, and shows for each the last key frame before its middle.
async fn write_thumbnails(video: VideoTrack<'_>) -> anyhow::Result<()> {
    let grid = Grid::new(video.track.seconds(), video.size.within(MAX_THUMBNAIL_SIDE));
    let Grid { count, interval, columns, rows, size: Size { width, height }, .. } = grid;
    // `tpad` repeats the last key frame, so that the intervals after it have a picture too.
    let filters = format!(
        "scale={width}:{height},{TO_JPEG_COLOURS},tpad=stop=-1:stop_mode=clone,\
         fps=1/{interval}:start_time=0,trim=end_frame={count},tile={columns}x{rows}"
    );
    let middles = (0..count).map(|index| (f64::from(index) + 0.5) * f64::from(interval));
    let key_frames_only = ["-skip_frame", "nokey"];
    let sheets = video.make_jpegs(&Vec::from_iter(middles), &key_frames_only, &filters).await?;
    ensure!(sheets.len() == count.div_ceil(columns * rows) as usize, "ffmpeg found too few frames");

    let folder = naming::name_for(&sheets.concat());
    std::fs::create_dir(video.root.join(&folder)).map_err(WriteFailed::new)?;
    for (index, sheet) in (0..).zip(sheets) {
        let path = video.root.join(sheet_path(&folder, index));
        std::fs::write(path, sheet).map_err(WriteFailed::new)?;
    }
    std::fs::write(video.root.join(THUMBNAILS), grid.to_webvtt(&folder))
        .map_err(WriteFailed::new)?;
    Ok(())
}

fn sheet_path(folder: &str, index: u32) -> String {
    format!("{folder}/sheet-{}.jpg", index + 1)
}

impl VideoTrack<'_> {
    /// The pictures that `filters` make of the segments that play at `times`, which are in order.
    async fn make_jpegs(
        &self,
        times: &[f64],
        decoder_options: &[&str],
        filters: &str,
    ) -> anyhow::Result<Vec<Vec<u8>>> {
        let scratch = new_folder()?;
        let mut command = for_segments(decoder_options);
        command.args([
            "-copyts",
            "-vf",
            filters,
            "-fps_mode",
            "passthrough",
            "-q:v",
            "4",
            "%d.jpg",
        ]);
        ffmpeg::run(command, scratch.path(), self.files_at(times)).await?;

        let mut jpegs = Vec::new();
        while let Ok(jpeg) = std::fs::read(scratch.path().join(format!("{}.jpg", jpegs.len() + 1)))
        {
            ensure!(jpeg.ends_with(b"\xff\xd9"), WriteFailed::new("a picture is cut short"));
            jpegs.push(jpeg);
        }
        Ok(jpegs)
    }

    /// The init segment, and then each segment that plays at one of `times`. A time past the end
    /// stands for the last segment.
    fn files_at(&self, times: &[f64]) -> Vec<PathBuf> {
        let folder = self.root.join(&self.track.folder);
        let mut files = vec![folder.join(INIT_NAME)];
        let mut times_left = times;
        let mut end = 0.0;
        for (index, segment) in self.track.segments.iter().enumerate() {
            let is_last = index + 1 == self.track.segments.len();
            end += segment.seconds;
            let within = times_left.partition_point(|&time| time < end || is_last);
            if within > 0 {
                files.push(folder.join(&segment.name));
            }
            times_left = &times_left[within..];
        }
        files
    }
}

/// How thumbnails are spread over a film, and laid out on sheets.
struct Grid {
    film_ms: u64,
    count: u32,
    /// The seconds that each thumbnail stands for.
    interval: u32,
    columns: u32,
    rows: u32,
    /// The size of one thumbnail.
    size: Size,
}

impl Grid {
    fn new(seconds: f64, size: Size) -> Self {
        let film_ms = ((seconds * 1000.0).round() as u64).max(1);
        let whole_seconds = u32::try_from(film_ms.div_ceil(1000)).unwrap_or(u32::MAX);
        let interval = whole_seconds.div_ceil(MAX_THUMBNAILS).max(MIN_THUMBNAIL_SECONDS);
        let count = whole_seconds.div_ceil(interval);
        let columns = count.min(SHEET_SIDE);
        let rows = count.div_ceil(columns).min(SHEET_SIDE);
        Self { film_ms, count, interval, columns, rows, size }
    }

    /// A cue for each thumbnail, whose text is its sheet's URL and its place on the sheet.
    fn to_webvtt(&self, folder: &str) -> String {
        let Size { width, height } = self.size;
        let interval_ms = u64::from(self.interval) * 1000;
        let mut text = String::from("WEBVTT\n");
        for index in 0..self.count {
            let start_ms = u64::from(index) * interval_ms;
            let times = cue_times(start_ms, self.film_ms.min(start_ms + interval_ms));
            let sheet = sheet_path(folder, index / (self.columns * self.rows));
            let x = index % self.columns * width;
            let y = index / self.columns % self.rows * height;
            text += &format!("\n{times}\n{sheet}#xywh={x},{y},{width},{height}\n");
        }
        text
    }
}

#[test]
fn a_film_of_any_length_has_a_bounded_number_of_thumbnails() {
    let size = Size { width: 160, height: 90 };
    for (seconds, count, last_cue) in [
        (0.04, 1, "00:00:00.000 --> 00:00:00.040\nf/sheet-1.jpg#xywh=0,0,160,90\n"),
        (203.0, 102, "00:03:22.000 --> 00:03:23.000\nf/sheet-2.jpg#xywh=160,0,160,90\n"),
        (36_000.0, 400, "09:58:30.000 --> 10:00:00.000\nf/sheet-4.jpg#xywh=1440,810,160,90\n"),
    ] {
        let text = Grid::new(seconds, size).to_webvtt("f");
        assert_eq!(text.matches("-->").count(), count);
        assert!(text.ends_with(last_cue), "{text}");
    }
}
