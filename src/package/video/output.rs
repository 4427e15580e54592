//! Reading and checking what ffmpeg wrote. ffmpeg can exit with 0 after a write has failed, so its
//! exit code does not show that the files are whole.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use super::arguments::{INIT_NAME, MPD_NAME};
use super::confinement;
use crate::manifest::Outline;

/// The size of an MP4 box's header: a 32-bit size and a type of four letters.
const BOX_HEADER_BYTES: u64 = 8;

/// One Representation of the MPD.
pub struct Track {
    /// The folder, beside the MPD, that holds its init segment and its segments.
    pub folder: String,
    pub codecs: String,
    pub segments: Vec<Segment>,
}

/// One media segment that ffmpeg wrote.
pub struct Segment {
    /// Its file name in the track's folder.
    pub name: String,
    pub seconds: f64,
    pub bytes: u64,
}

/// The error for output that could not be written in full. The input file is not at fault.
#[derive(Debug, thiserror::Error)]
#[error(
    "the packaged files could not be written in full to {} ({cause}); make room there, or set \
     TMPDIR to a folder that has room",
    std::env::temp_dir().display()
)]
pub struct WriteFailed {
    cause: String,
}

impl WriteFailed {
    pub fn new(cause: impl std::fmt::Display) -> Self {
        Self { cause: format!("{cause:#}") }
    }
}

/// A new folder for ffmpeg to write in, which is deleted when it is dropped.
pub fn new_folder() -> Result<TempDir, WriteFailed> {
    TempDir::with_prefix_in("stripecast-", confinement::scratch_folder()).map_err(WriteFailed::new)
}

impl Track {
    pub fn seconds(&self) -> f64 {
        self.segments.iter().map(|segment| segment.seconds).sum()
    }

    /// The duration of the longest segment, in seconds.
    pub fn longest(&self) -> f64 {
        self.segments.iter().map(|segment| segment.seconds).fold(0.0, f64::max)
    }
}

/// The tracks of the MPD in `folder`. Fails with [`WriteFailed`] unless the MPD and every file that
/// it lists are whole.
pub fn read_tracks(folder: &Path) -> anyhow::Result<Vec<Track>> {
    let mpd = std::fs::read(folder.join(MPD_NAME)).unwrap_or_default();
    let cut_short = || WriteFailed::new(format!("{MPD_NAME} is cut short"));
    ensure!(mpd.trim_ascii_end().ends_with(b"</MPD>"), cut_short());
    let outline = Outline::read(&mpd, "", &Default::default())
        .context("ffmpeg wrote an MPD that is not valid; check that the file plays")?;
    // ffmpeg keeps the MPD dynamic until it writes the last version.
    ensure!(!outline.live, cut_short());

    let check = |path: &str, last_type| {
        check_boxes(&folder.join(path), last_type)
            .map_err(|error| WriteFailed::new(format!("{path}: {error}")))
    };

    let mut tracks = Vec::new();
    for (index, sequence) in outline.sequences.into_iter().enumerate() {
        let codecs = sequence.codecs.context("a Representation has no codecs")?;
        let mut segments = Vec::new();
        // ffmpeg writes every segment that it lists, even past the Period's rounded end.
        for item in sequence.items.into_iter().chain(sequence.tail) {
            let path = item.media.url;
            let bytes = check(&path, b"mdat")?;
            let name = path.rsplit('/').next().unwrap_or_default().to_owned();
            // `as_secs_f64` rounds twice, which can change the last digit of an `EXTINF`.
            let seconds = item.duration.as_nanos() as f64 / 1e9;
            segments.push(Segment { name, seconds, bytes });
        }

        if !segments.is_empty() {
            check(&format!("{index}/{INIT_NAME}"), b"moov")?;
        }
        tracks.push(Track { folder: index.to_string(), codecs, segments });
    }
    Ok(tracks)
}

/// Checks that a file is made of whole MP4 boxes and ends with one of `last_type`. Returns its size.
fn check_boxes(path: &Path, last_type: &[u8; 4]) -> anyhow::Result<u64> {
    let file = File::open(path)?;
    let file_bytes = file.metadata()?.len();

    let mut position = 0;
    let mut box_type = [0; 4];
    while position + BOX_HEADER_BYTES <= file_bytes {
        let mut size = [0; 4];
        file.read_exact_at(&mut size, position)?;
        file.read_exact_at(&mut box_type, position + 4)?;
        let size = u64::from(u32::from_be_bytes(size));
        ensure!(size >= BOX_HEADER_BYTES, "it has a box with no size");
        position += size;
    }
    ensure!(position == file_bytes && box_type == *last_type, "it is cut short");
    Ok(file_bytes)
}

#[test]
fn a_segment_that_is_cut_anywhere_is_not_whole() {
    let whole = b"\0\0\0\x08styp\0\0\0\x0amoof12\0\0\0\x0bmdat123";
    let file = tempfile::NamedTempFile::new().unwrap();
    for length in 0..=whole.len() {
        std::fs::write(&file, &whole[..length]).unwrap();
        assert_eq!(check_boxes(file.path(), b"mdat").is_ok(), length == whole.len(), "{length}");
    }
}
