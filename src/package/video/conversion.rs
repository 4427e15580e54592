//! What becomes of each stream: copied, encoded or left out. No I/O.
//!
//! The aim is H.264 in 8-bit 4:2:0 with AAC, the one pair that every browser plays.

use std::collections::BTreeMap;

use anyhow::ensure;

use super::ladder::{Ladder, Size};
use super::language;
use super::probe::{ProbedFile, Stream};

/// How many audio streams are packaged. The rest are left out, with a warning.
const MAX_AUDIO_STREAMS: usize = 32;

/// How much of an audio stream's title is kept as its label.
const MAX_LABEL_CHARS: usize = 64;

/// The highest frame rate of encoded video, in frames a second.
const MAX_FRAME_RATE: f64 = 60.0;

/// What ffmpeg is to make of one file.
pub struct Conversion {
    /// First the video, from the largest size down. Then the audio, with the default stream first.
    pub renditions: Vec<Rendition>,
    /// The duration of the file, if it is known.
    pub seconds: Option<f64>,
    /// What the conversion leaves out or degrades.
    pub warnings: Vec<String>,
}

/// One output stream, which becomes one track of the title.
pub struct Rendition {
    /// Names its playlist. It is unique, and safe as a file name.
    pub id: String,
    /// The index of the input stream that it is made from.
    pub source: usize,
    /// Whether the input stream is copied as it is, and not encoded.
    pub copy: bool,
    pub kind: RenditionKind,
}

/// Whether a rendition is video or audio, with the settings for that kind.
pub enum RenditionKind {
    Video {
        size: Size,
        frame_rate: f64,
        /// Whether the input is interlaced, and so has to be deinterlaced.
        interlaced: bool,
    },
    Audio {
        channels: u32,
        /// An RFC 5646 tag.
        language: Option<String>,
        /// The name in a player's menu. It is unique, and safe between quotes in a playlist.
        label: String,
    },
}

/// Whether streams that browsers can already play may be copied without encoding.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Copying {
    Allowed,
    Never,
}

impl Conversion {
    /// Chooses one video stream and the audio streams of a file, and decides how each is made.
    pub fn new(
        probed: &ProbedFile,
        ladder: Option<&Ladder>,
        copying: Copying,
    ) -> anyhow::Result<Self> {
        // Default streams come first.
        let mut streams = Vec::from_iter(&probed.streams);
        streams.sort_by_key(|stream| !stream.has_disposition("default"));

        let mut conversion =
            Self { renditions: Vec::new(), seconds: probed.seconds(), warnings: Vec::new() };
        if let Some(video) = streams.iter().find(|stream| stream.is_video()) {
            conversion.add_video(video, ladder, copying);
        }
        for audio in streams.iter().filter(|stream| stream.is_audio()).take(MAX_AUDIO_STREAMS) {
            conversion.add_audio(audio, copying);
        }

        ensure!(
            !conversion.renditions.is_empty(),
            "this file has no video or audio in it; name one that has"
        );
        conversion.warn_of_unused_streams(probed);
        Ok(conversion)
    }

    /// Whether any stream is copied.
    pub fn copies(&self) -> bool {
        self.renditions.iter().any(|rendition| rendition.copy)
    }

    /// Adds a rendition for each rung of `ladder`, or a single one at the stream's own size.
    fn add_video(&mut self, stream: &Stream, ladder: Option<&Ladder>, copying: Copying) {
        // Players switch between rungs at key frames, which must line up, so every rung is encoded.
        let copy = copying == Copying::Allowed && ladder.is_none() && can_copy_video(stream);
        if !copy && stream.is_hdr() {
            let warning = "HDR video was cut to 8 bits without tone mapping, and may look pale";
            self.warnings.push(warning.into());
        }

        let usable_rate = stream.frame_rates().find(|&rate| rate <= MAX_FRAME_RATE);
        let frame_rate = usable_rate.unwrap_or(MAX_FRAME_RATE).max(1.0);
        let sizes = match ladder {
            Some(ladder) => ladder.sizes(stream.size()),
            None => vec![stream.size().scaled(1.0)],
        };
        for size in sizes {
            self.renditions.push(Rendition {
                id: format!("{}p", size.short_side()),
                source: stream.index,
                copy,
                kind: RenditionKind::Video { size, frame_rate, interlaced: stream.is_interlaced() },
            });
        }
    }

    fn add_audio(&mut self, stream: &Stream, copying: Copying) {
        let copy = copying == Copying::Allowed && can_copy_audio(stream);
        let channels = if copy { stream.channels } else { stream.channels.min(2) };
        if channels < stream.channels {
            self.warnings.push(format!(
                "the {} channels of stream {} were mixed down to stereo",
                stream.channels, stream.index
            ));
        }

        let language = stream.tag("language").and_then(language::tag);
        let id = match &language {
            Some(tag) => format!("audio-{tag}"),
            None => "audio".to_owned(),
        };
        let id = self.unique(&id, '-', |other| &other.id);

        let label = audio_label(stream, language.as_deref());
        let label = self.unique(&label, ' ', |other| match &other.kind {
            RenditionKind::Audio { label, .. } => label,
            RenditionKind::Video { .. } => "",
        });

        let kind = RenditionKind::Audio { channels, language, label };
        self.renditions.push(Rendition { id, source: stream.index, copy, kind });
    }

    /// `name`, followed by `separator` and a number if another rendition has it in `field`.
    fn unique(&self, name: &str, separator: char, field: fn(&Rendition) -> &str) -> String {
        let mut candidate = name.to_owned();
        let mut number = 1;
        while self.renditions.iter().any(|other| field(other) == candidate) {
            number += 1;
            candidate = format!("{name}{separator}{number}");
        }
        candidate
    }

    /// Adds one warning for each kind of stream that is left out.
    fn warn_of_unused_streams(&mut self, probed: &ProbedFile) {
        let mut counts = BTreeMap::<_, usize>::new();
        for stream in &probed.streams {
            if self.renditions.iter().any(|rendition| rendition.source == stream.index) {
                continue;
            }
            let kind = match &*stream.codec_type {
                _ if stream.has_disposition("attached_pic") => "cover art",
                "video" => "other video",
                "audio" => "other audio",
                "subtitle" => "subtitles",
                "attachment" => "attachments",
                _ => "data",
            };
            *counts.entry(kind).or_default() += 1;
        }

        for (kind, count) in counts {
            let noun = if count == 1 { "stream" } else { "streams" };
            self.warnings.push(format!("left out: {kind} ({count} {noun})"));
        }
    }
}

/// Whether every browser plays a video stream as it is. A rotated one does not count, because some
/// players of fragmented MP4 ignore the track's rotation matrix.
fn can_copy_video(stream: &Stream) -> bool {
    stream.codec_name == "h264"
        && matches!(&*stream.pix_fmt, "yuv420p" | "yuvj420p")
        && matches!(&*stream.profile, "Constrained Baseline" | "Baseline" | "Main" | "High")
        && stream.rotation() == 0
        && !stream.is_interlaced()
}

/// Whether every browser plays an audio stream as it is. AAC in a layout other than mono, stereo or
/// 5.1 needs a program config element, which browsers refuse.
fn can_copy_audio(stream: &Stream) -> bool {
    stream.codec_name == "aac"
        && matches!(&*stream.profile, "LC" | "HE-AAC" | "HE-AACv2")
        && (stream.channels <= 2 || stream.channel_layout == "5.1")
}

/// An audio stream's title, made safe for a playlist. With no title, its language or "Audio".
fn audio_label(stream: &Stream, language: Option<&str>) -> String {
    let title = stream.tag("title").unwrap_or_default();
    let safe: String =
        title.chars().filter(|&c| c != '"' && !c.is_control()).take(MAX_LABEL_CHARS).collect();
    if safe.trim().is_empty() {
        return language.unwrap_or("Audio").to_owned();
    }
    // In a playlist, `{$` would start a variable.
    safe.trim().replace("{$", "{ $")
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn conversion(streams: Value) -> Conversion {
        let media = serde_json::from_value(json!({"streams": streams})).unwrap();
        Conversion::new(&media, None, Copying::Allowed).unwrap()
    }

    #[test]
    fn only_video_that_every_browser_plays_is_copied() {
        let playable = json!({"codec_type": "video", "codec_name": "h264", "profile": "High",
            "pix_fmt": "yuv420p", "width": 640, "height": 360});
        assert!(conversion(json!([playable])).copies());
        for (field, value) in [
            ("codec_name", json!("hevc")),
            ("pix_fmt", json!("yuv420p10le")),
            ("pix_fmt", json!("yuv422p")),
            ("profile", json!("High 4:4:4 Predictive")),
            ("field_order", json!("tt")),
            ("side_data_list", json!([{"rotation": -180}])),
        ] {
            let mut stream = playable.clone();
            stream[field] = value;
            assert!(!conversion(json!([stream])).copies(), "{stream}");
        }
    }

    #[test]
    fn audio_tracks_are_told_apart_whatever_their_tags() {
        let audio = |index, tags| json!({"index": index, "codec_type": "audio", "channels": 2, "tags": tags});
        let conversion = conversion(json!([
            audio(0, json!({"language": "eng"})),
            audio(1, json!({"LANGUAGE": "en"})),
            audio(2, json!({"language": "../x", "title": "a\",URI=\"b\n"})),
        ]));
        let names = conversion.renditions.iter().map(|rendition| match &rendition.kind {
            RenditionKind::Audio { label, .. } => (&*rendition.id, &**label),
            RenditionKind::Video { .. } => unreachable!(),
        });
        assert_eq!(
            Vec::from_iter(names),
            [("audio-en", "en"), ("audio-en-2", "en 2"), ("audio", "a,URI=b")]
        );
    }
}
