//! HLS playlists over the segments of the MPD that ffmpeg wrote.
//!
//! ffmpeg can write these too, but gives audio no language or name, and takes a stream's nominal
//! bit rate for its peak.

use std::collections::BTreeSet;
use std::path::Path;

use super::arguments::INIT_NAME;
use super::conversion::{Rendition, RenditionKind};
use super::ladder::Size;
use super::output::{Segment, Track};
use super::subtitle_tracks::{self, SubtitleTrack};

/// The first lines of every playlist. `EXT-X-MAP` needs version 6 (RFC 8216 §7).
const PLAYLIST_HEADER: &str = "#EXTM3U\n#EXT-X-VERSION:6\n";

/// What marks subtitles for the deaf and hard of hearing (RFC 8216 §4.3.4.1).
const SDH_CHARACTERISTICS: &str =
    "public.accessibility.transcribes-spoken-dialog,public.accessibility.describes-music-and-sound";

/// What the audio renditions add to every variant stream. A variant's figures must cover whichever
/// of them a player picks (RFC 8216 §4.3.4.2).
#[derive(Default)]
struct AudioGroup<'a> {
    peak_bit_rate: f64,
    codecs: BTreeSet<&'a str>,
    /// Whether the playlist has `EXT-X-MEDIA` tags for a variant to refer to.
    is_declared: bool,
}

/// Writes `master.m3u8` and a playlist for each rendition and subtitle track. `tracks` has one track
/// for each rendition.
pub fn write_playlists(
    folder: &Path,
    renditions: &[Rendition],
    tracks: &[Track],
    subtitles: &[SubtitleTrack],
) -> std::io::Result<()> {
    // Video and audio must have the same target duration (RFC 8216 §6.2.4).
    let target = greatest(tracks.iter().map(Track::target_duration));
    for (rendition, track) in renditions.iter().zip(tracks) {
        std::fs::write(
            folder.join(playlist_uri(rendition, track)),
            media_playlist(track, target, ""),
        )?;

        // A second playlist at the top gives the track its id, and a URL that people can type.
        let alias = media_playlist(track, target, &format!("{}/", track.folder));
        std::fs::write(folder.join(format!("{}.m3u8", rendition.id)), alias)?;
    }
    for track in subtitles {
        let name = format!("{}.m3u8", track.id);
        std::fs::write(folder.join(&track.folder).join(&name), subtitle_playlist(track, ""))?;
        std::fs::write(folder.join(name), subtitle_playlist(track, &format!("{}/", track.folder)))?;
    }
    std::fs::write(folder.join("master.m3u8"), multivariant_playlist(renditions, tracks, subtitles))
}

/// The URI by which `master.m3u8` names a rendition's playlist. It is in the track's folder, so a
/// cached `master.m3u8` never leads to the playlist of another version of the title.
fn playlist_uri(rendition: &Rendition, track: &Track) -> String {
    format!("{}/{}.m3u8", track.folder, rendition.id)
}

/// A track's playlist, with `prefix` before each file's name.
fn media_playlist(track: &Track, target_seconds: f64, prefix: &str) -> String {
    let mut text = format!(
        "{PLAYLIST_HEADER}#EXT-X-TARGETDURATION:{target_seconds}\n#EXT-X-PLAYLIST-TYPE:VOD\n\
         #EXT-X-MAP:URI=\"{prefix}{INIT_NAME}\"\n"
    );
    for Segment { name, seconds, .. } in &track.segments {
        text += &format!("#EXTINF:{seconds:.6},\n{prefix}{name}\n");
    }
    text + "#EXT-X-ENDLIST\n"
}

/// The same for subtitles. Those of a finished title may have a target duration of their own.
fn subtitle_playlist(track: &SubtitleTrack, prefix: &str) -> String {
    format!(
        "{PLAYLIST_HEADER}#EXT-X-TARGETDURATION:{}\n#EXT-X-PLAYLIST-TYPE:VOD\n\
         #EXTINF:{:.6},\n{prefix}{}\n#EXT-X-ENDLIST\n",
        track.seconds.ceil(),
        track.seconds,
        subtitle_tracks::FILE_NAME
    )
}

/// An `EXT-X-MEDIA` tag for each of `tracks`.
fn subtitle_group(tracks: &[SubtitleTrack]) -> String {
    let yes_or_no = |is_so| if is_so { "YES" } else { "NO" };
    // Of the tracks that a player cannot tell apart, it may choose only one by itself (§4.3.4.1.1).
    let mut kinds = BTreeSet::new();
    let mut default_first = Vec::from_iter(tracks);
    default_first.sort_by_key(|track| !track.tags.is_default);

    let mut text = String::new();
    for SubtitleTrack { id, label, tags, folder, .. } in default_first {
        text += &format!("#EXT-X-MEDIA:TYPE=SUBTITLES,GROUP-ID=\"subtitles\",NAME=\"{label}\",");
        if let Some(language) = &tags.language {
            text += &format!("LANGUAGE=\"{language}\",");
        }
        if tags.is_sdh {
            text += &format!("CHARACTERISTICS=\"{SDH_CHARACTERISTICS}\",");
        }
        let is_first_of_kind = kinds.insert((&tags.language, tags.is_forced, tags.is_sdh));
        text += &format!(
            "DEFAULT={},AUTOSELECT={},FORCED={},URI=\"{folder}/{id}.m3u8\"\n",
            yes_or_no(tags.is_default),
            yes_or_no(is_first_of_kind),
            yes_or_no(tags.is_forced)
        );
    }
    text
}

/// The playlist that offers all the renditions. `tracks` has one track for each, in the same order.
fn multivariant_playlist(
    renditions: &[Rendition],
    tracks: &[Track],
    subtitles: &[SubtitleTrack],
) -> String {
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
            let uri = playlist_uri(rendition, track);
            let default = if audio.is_declared { "NO" } else { "YES" };
            let language = match language {
                Some(tag) => format!("LANGUAGE=\"{tag}\","),
                None => String::new(),
            };
            text += &format!(
                "#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID=\"audio\",NAME=\"{label}\",{language}\
                 DEFAULT={default},AUTOSELECT=YES,CHANNELS=\"{channels}\",URI=\"{uri}\"\n"
            );
            audio.is_declared = true;
        }
    }

    text += &subtitle_group(subtitles);

    let mut has_video = false;
    for (rendition, track) in renditions.iter().zip(tracks) {
        if let RenditionKind::Video { size, .. } = rendition.kind {
            text +=
                &variant(&playlist_uri(rendition, track), Some((track, size)), &audio, subtitles);
            has_video = true;
        }
    }
    if !has_video && let Some((default_audio, track)) = renditions.iter().zip(tracks).next() {
        text += &variant(&playlist_uri(default_audio, track), None, &audio, subtitles);
    }
    text
}

/// The `EXT-X-STREAM-INF` tag of the playlist at `uri`, followed by that URI.
fn variant(
    uri: &str,
    video: Option<(&Track, Size)>,
    audio: &AudioGroup,
    subtitles: &[SubtitleTrack],
) -> String {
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
    let subtitles = if subtitles.is_empty() { "" } else { ",SUBTITLES=\"subtitles\"" };
    format!(
        "#EXT-X-STREAM-INF:BANDWIDTH={bandwidth},CODECS=\"{codecs}\"{resolution}{group}{subtitles}\n\
         {uri}\n"
    )
}

impl Track {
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

/// The greatest of `values`, or 0 if there are none.
fn greatest(values: impl Iterator<Item = f64>) -> f64 {
    values.fold(0.0, f64::max)
}

#[test]
fn all_renditions_have_the_longest_target_duration() {
    let rendition = |id: &str| Rendition {
        id: id.into(),
        source: 0,
        copy: true,
        timing: Default::default(),
        is_padded: false,
        kind: RenditionKind::Audio { channels: 2, language: None, label: id.into() },
    };
    let folder = tempfile::tempdir().unwrap();
    let track = |name: &str, seconds| {
        std::fs::create_dir(folder.path().join(name)).unwrap();
        let segments = vec![Segment { name: "1.m4s".into(), seconds, bytes: 1 }];
        Track { folder: name.into(), codecs: "mp4a.40.2".into(), segments }
    };
    let tracks = [track("0", 2.0), track("1", 5.8)];
    write_playlists(folder.path(), &[rendition("short"), rendition("long")], &tracks, &[]).unwrap();

    for path in ["short.m3u8", "0/short.m3u8", "long.m3u8"] {
        let playlist = std::fs::read_to_string(folder.path().join(path)).unwrap();
        assert!(playlist.contains("#EXT-X-TARGETDURATION:6\n"), "{playlist}");
    }
}
