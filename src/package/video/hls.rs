//! HLS playlists over the segments of the MPD that ffmpeg wrote.
//!
//! ffmpeg can write these too, but gives audio no language or name, and takes a stream's nominal
//! bit rate for its peak.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, ensure};

use super::arguments::MPD_NAME;
use super::conversion::{Rendition, RenditionKind};
use super::ladder::Size;
use crate::manifest::Outline;

/// The first lines of every playlist. `EXT-X-MAP` needs version 6 (RFC 8216 §7).
const PLAYLIST_HEADER: &str = "#EXTM3U\n#EXT-X-VERSION:6\n";

/// One Representation of the MPD. Its files are in a folder named after its index in the MPD.
struct Track {
    codecs: String,
    segments: Vec<Segment>,
}

/// One media segment that ffmpeg wrote.
struct Segment {
    /// Relative to the MPD and the playlists.
    path: String,
    seconds: f64,
    bytes: u64,
}

/// What the audio renditions add to every variant stream. A variant's figures must cover whichever
/// of them a player picks (RFC 8216 §4.3.4.2).
#[derive(Default)]
struct AudioGroup<'a> {
    peak_bit_rate: f64,
    codecs: BTreeSet<&'a str>,
    /// Whether the playlist has `EXT-X-MEDIA` tags for a variant to refer to.
    is_declared: bool,
}

/// Writes `master.m3u8` and a playlist for each rendition. Returns the duration of the longest
/// segment, in seconds.
pub fn write_playlists(folder: &Path, renditions: &[Rendition]) -> anyhow::Result<f64> {
    let tracks =
        read_tracks(folder).context("ffmpeg's output is not whole; check that it has room")?;
    ensure!(
        tracks.len() == renditions.len() && tracks.iter().all(|track| track.longest() > 0.0),
        "ffmpeg found nothing to play in one of its streams; check that the file plays"
    );

    for (index, (rendition, track)) in renditions.iter().zip(&tracks).enumerate() {
        let path = folder.join(format!("{}.m3u8", rendition.id));
        std::fs::write(path, media_playlist(index, track))?;
    }
    std::fs::write(folder.join("master.m3u8"), multivariant_playlist(renditions, &tracks))?;
    Ok(greatest(tracks.iter().map(Track::longest)))
}

/// The playlist of the track with this `index` in the MPD.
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

/// The playlist that offers all the renditions. `tracks` has one track for each, in the same order.
fn multivariant_playlist(renditions: &[Rendition], tracks: &[Track]) -> String {
    let mut text = String::from(PLAYLIST_HEADER);

    let mut audio = AudioGroup::default();
    for (rendition, track) in renditions.iter().zip(tracks) {
        let RenditionKind::Audio { channels, language, label } = &rendition.kind else {
            continue;
        };
        audio.peak_bit_rate = audio.peak_bit_rate.max(track.peak_bit_rate());
        audio.codecs.insert(&track.codecs);

        // A title's only track is itself the variant, and needs no group.
        if tracks.len() > 1 {
            let id = &rendition.id;
            let default = if audio.is_declared { "NO" } else { "YES" };
            let language = match language {
                Some(tag) => format!("LANGUAGE=\"{tag}\","),
                None => String::new(),
            };
            text += &format!(
                "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"audio\",NAME=\"{label}\",{language}\
                 DEFAULT={default},AUTOSELECT=YES,CHANNELS=\"{channels}\",URI=\"{id}.m3u8\"\n"
            );
            audio.is_declared = true;
        }
    }

    let mut has_video = false;
    for (rendition, track) in renditions.iter().zip(tracks) {
        if let RenditionKind::Video { size, .. } = rendition.kind {
            text += &variant(&rendition.id, Some((track, size)), &audio);
            has_video = true;
        }
    }
    if !has_video && let Some(default_audio) = renditions.first() {
        text += &variant(&default_audio.id, None, &audio);
    }
    text
}

/// The `EXT-X-STREAM-INF` tag and the URI of the playlist of the rendition `id`.
fn variant(id: &str, video: Option<(&Track, Size)>, audio: &AudioGroup) -> String {
    let mut peak_bit_rate = audio.peak_bit_rate;
    let mut codecs = Vec::new();
    let mut resolution = String::new();
    if let Some((track, size)) = video {
        peak_bit_rate += track.peak_bit_rate();
        codecs.push(track.codecs.as_str());
        resolution = format!(",RESOLUTION={}x{}", size.width, size.height);
    }
    codecs.extend(&audio.codecs);

    let bandwidth = peak_bit_rate.ceil();
    let codecs = codecs.join(",");
    let group = if audio.is_declared { ",AUDIO=\"audio\"" } else { "" };
    format!(
        "#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},CODECS=\"{codecs}\"{resolution}{group}\n{id}.m3u8\n"
    )
}

impl Track {
    /// The duration of the longest segment, in seconds.
    fn longest(&self) -> f64 {
        greatest(self.segments.iter().map(|segment| segment.seconds))
    }

    fn target_duration(&self) -> f64 {
        self.longest().round().max(1.0)
    }

    /// The highest bit rate over consecutive segments that last at least half the target duration
    /// (RFC 8216 §4.1). That keeps a very short last segment from setting the peak.
    fn peak_bit_rate(&self) -> f64 {
        let min_seconds = (self.target_duration() / 2.0).min(self.longest());
        let starts = 0..self.segments.len();
        greatest(starts.filter_map(|start| bit_rate(&self.segments[start..], min_seconds)))
    }
}

/// The bit rate of the fewest leading `segments` that last `min_seconds`, if they last that long.
fn bit_rate(segments: &[Segment], min_seconds: f64) -> Option<f64> {
    let mut bits = 0.0;
    let mut seconds = 0.0;
    for segment in segments {
        bits += segment.bytes as f64 * 8.0;
        seconds += segment.seconds;
        if seconds >= min_seconds {
            return Some(bits / seconds);
        }
    }
    None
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

/// The greatest of `values`, or 0 if there are none.
fn greatest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}
