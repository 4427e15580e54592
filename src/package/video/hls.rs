//! HLS playlists over the segments of the MPD that ffmpeg wrote.
//!
//! ffmpeg can write these too, but gives audio no language or name, and takes a stream's nominal
//! bit rate for its peak.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, ensure};

use super::arguments::MPD_NAME;
use super::conversion::{Rendition, RenditionKind};
use crate::manifest::Outline;

/// `EXT-X-MAP` needs version 6 (RFC 8216 §7).
const PLAYLIST_HEADER: &str = "#EXTM3U\n#EXT-X-VERSION:6\n";

/// A Representation. Its files are in the folder named after its place in the MPD.
struct Track {
    codecs: String,
    segments: Vec<Segment>,
}

struct Segment {
    path: String,
    seconds: f64,
    bytes: u64,
}

/// Writes `master.m3u8` and a playlist for each rendition. Returns the longest segment's seconds.
pub fn write_playlists(folder: &Path, renditions: &[Rendition]) -> anyhow::Result<f64> {
    let tracks =
        read_tracks(folder).context("ffmpeg's output is not whole; check that it has room")?;
    ensure!(
        tracks.len() == renditions.len() && tracks.iter().all(|track| track.longest() > 0.0),
        "ffmpeg found nothing to play in one of its streams; check that the file plays"
    );
    let tracks = Vec::from_iter(renditions.iter().zip(&tracks));
    for (index, (rendition, track)) in tracks.iter().enumerate() {
        let path = folder.join(format!("{}.m3u8", rendition.id));
        std::fs::write(path, media_playlist(index, track))?;
    }
    std::fs::write(folder.join("master.m3u8"), multivariant_playlist(&tracks))?;
    Ok(greatest(tracks.iter().map(|(_, track)| track.longest())))
}

fn media_playlist(index: usize, track: &Track) -> String {
    let mut text = format!(
        "{PLAYLIST_HEADER}#EXT-X-TARGETDURATION:{}\n#EXT-X-PLAYLIST-TYPE:VOD\n\
         #EXT-X-MAP:URI=\"{index}/init.mp4\"\n",
        track.target_duration()
    );
    for Segment { path, seconds, .. } in &track.segments {
        text += &format!("#EXTINF:{seconds:.6},\n{path}\n");
    }
    text + "#EXT-X-ENDLIST\n"
}

fn multivariant_playlist(tracks: &[(&Rendition, &Track)]) -> String {
    let (mut text, mut videos, mut audios) =
        (String::from(PLAYLIST_HEADER), Vec::new(), Vec::new());
    // One track alone is its own variant, and needs no group.
    let grouped = tracks.len() > 1;
    for &(Rendition { id, kind, .. }, track) in tracks {
        match kind {
            RenditionKind::Video { size, .. } => videos.push((id, track, size)),
            RenditionKind::Audio { channels, language, label } => {
                let default = if audios.is_empty() { "YES" } else { "NO" };
                let language = language.iter().map(|tag| format!("LANGUAGE=\"{tag}\","));
                if grouped {
                    text += &format!(
                        "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"audio\",NAME=\"{label}\",{}\
                         DEFAULT={default},AUTOSELECT=YES,CHANNELS=\"{channels}\",URI=\"{id}.m3u8\"\n",
                        String::from_iter(language)
                    );
                }
                audios.push((id, track));
            }
        }
    }

    // A variant's figures cover any of its audio renditions (RFC 8216 §4.3.4.2).
    let audio_peak = greatest(audios.iter().map(|(_, track)| track.peak_bit_rate()));
    let audio_codecs = BTreeSet::from_iter(audios.iter().map(|(_, track)| &*track.codecs));
    let group = if grouped && !audios.is_empty() { ",AUDIO=\"audio\"" } else { "" };
    let variant = |id, video: Option<&Track>, resolution: &str| {
        let peak = (video.map_or(0.0, Track::peak_bit_rate) + audio_peak).ceil();
        let codecs = video.map(|track| &*track.codecs).into_iter();
        let codecs = Vec::from_iter(codecs.chain(audio_codecs.iter().copied())).join(",");
        format!(
            "#EXT-X-STREAM-INF:BANDWIDTH={peak},CODECS=\"{codecs}\"{resolution}{group}\n{id}.m3u8\n"
        )
    };
    for &(id, track, size) in &videos {
        let resolution = format!(",RESOLUTION={}x{}", size.width, size.height);
        text += &variant(id, Some(track), &resolution);
    }
    if let ([], [(id, _), ..]) = (&*videos, &*audios) {
        text += &variant(id, None, "");
    }
    text
}

impl Track {
    fn longest(&self) -> f64 {
        greatest(self.segments.iter().map(|segment| segment.seconds))
    }

    fn target_duration(&self) -> f64 {
        self.longest().round().max(1.0)
    }

    /// The highest rate of any shortest run of segments that lasts half the target duration, so
    /// that a scrap at the end does not set it (RFC 8216 §4.1).
    fn peak_bit_rate(&self) -> f64 {
        let least = (self.target_duration() / 2.0).min(self.longest());
        let rate_from = |start: usize| {
            let (mut bits, mut seconds) = (0.0, 0.0);
            self.segments[start..].iter().find_map(|segment| {
                bits += segment.bytes as f64 * 8.0;
                seconds += segment.seconds;
                (seconds >= least).then(|| bits / seconds)
            })
        };
        greatest((0..self.segments.len()).filter_map(rate_from))
    }
}

/// The tracks of the MPD in `folder`, with the size of each segment's file.
fn read_tracks(folder: &Path) -> anyhow::Result<Vec<Track>> {
    let mpd = std::fs::read(folder.join(MPD_NAME))?;
    let outline = Outline::read(&mpd, "", &Default::default())?;

    let mut tracks = Vec::new();
    for sequence in outline.sequences {
        let codecs = sequence.codecs.context("a Representation has no codecs")?;
        let mut segments = Vec::new();
        // ffmpeg writes every segment that it lists, even past the Period's rounded end.
        for item in sequence.items.into_iter().chain(sequence.tail) {
            let path = item.media.url;
            let bytes = folder.join(&path).metadata()?.len();
            // `as_secs_f64` rounds twice, which can change the last digit of an `EXTINF`.
            let seconds = item.duration.as_nanos() as f64 / 1e9;
            segments.push(Segment { path, seconds, bytes });
        }
        tracks.push(Track { codecs, segments });
    }
    Ok(tracks)
}

fn greatest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}
