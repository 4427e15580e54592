//! What becomes of each stream: copied, encoded or left out. No I/O.
//!
//! The aim is H.264 in 8-bit 4:2:0 with AAC, the one pair that every browser plays.

use std::collections::BTreeMap;

use anyhow::ensure;

use super::ladder::{Ladder, Size};
use super::language;
use super::probe::{ProbedFile, Stream};

const MAX_AUDIO_STREAMS: usize = 32;
const MAX_LABEL_CHARS: usize = 64;
const MAX_FRAME_RATE: f64 = 60.0;

/// The title that a file is to become.
pub struct Conversion {
    /// Video from the largest down, then audio from the default on.
    pub renditions: Vec<Rendition>,
    pub seconds: Option<f64>,
    pub warnings: Vec<String>,
}

/// One track to be.
pub struct Rendition {
    /// Unique, and safe as a file's name.
    pub id: String,
    /// The index of the stream that it is made from.
    pub source: usize,
    pub copy: bool,
    pub kind: RenditionKind,
}

pub enum RenditionKind {
    Video {
        size: Size,
        frame_rate: f64,
        interlaced: bool,
    },
    Audio {
        channels: u32,
        language: Option<String>,
        /// For a player's menu: unique, and safe between quotes.
        label: String,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Copying {
    Allowed,
    Never,
}

impl Conversion {
    pub fn new(
        media: &ProbedFile,
        ladder: Option<&Ladder>,
        copying: Copying,
    ) -> anyhow::Result<Self> {
        let mut streams = Vec::from_iter(&media.streams);
        streams.sort_by_key(|stream| !stream.is("default"));
        let mut conversion =
            Self { renditions: Vec::new(), seconds: media.seconds(), warnings: Vec::new() };
        if let Some(picture) = streams.iter().find(|stream| stream.is_video()) {
            conversion.add_video(picture, ladder, copying);
        }
        let sounds = streams.iter().filter(|stream| stream.is_audio());
        for sound in sounds.take(MAX_AUDIO_STREAMS) {
            conversion.add_audio(sound, copying);
        }
        ensure!(
            !conversion.renditions.is_empty(),
            "this file has no video or audio in it; name one that has"
        );
        conversion.note_left_out(media);
        Ok(conversion)
    }

    pub fn copies(&self) -> bool {
        self.renditions.iter().any(|rendition| rendition.copy)
    }

    fn add_video(&mut self, stream: &Stream, ladder: Option<&Ladder>, copying: Copying) {
        // Players switch between rungs at shared key frames, so none of a ladder is copied. Nor is
        // a turned picture: not every player of fragments heeds the track's matrix.
        let copy = copying == Copying::Allowed
            && ladder.is_none()
            && stream.codec_name == "h264"
            && matches!(&*stream.pix_fmt, "yuv420p" | "yuvj420p")
            && matches!(&*stream.profile, "Constrained Baseline" | "Baseline" | "Main" | "High")
            && stream.rotation() == 0
            && !stream.is_interlaced();
        if !copy && stream.is_hdr() {
            let warning = "HDR video was cut to 8 bits without tone mapping, and may look pale";
            self.warnings.push(warning.into());
        }
        let frame_rate = stream.frame_rates().find(|&rate| rate <= MAX_FRAME_RATE);
        let sizes = match ladder {
            Some(ladder) => ladder.sizes(stream.size()),
            None => vec![stream.size().scaled(1.0)],
        };
        self.renditions.extend(sizes.into_iter().map(|size| Rendition {
            id: format!("{}p", size.short_side()),
            source: stream.index,
            copy,
            kind: RenditionKind::Video {
                size,
                frame_rate: frame_rate.unwrap_or(MAX_FRAME_RATE).max(1.0),
                interlaced: stream.is_interlaced(),
            },
        }));
    }

    fn add_audio(&mut self, stream: &Stream, copying: Copying) {
        // Other layouts need a program config element, which browsers refuse.
        let copy = copying == Copying::Allowed
            && stream.codec_name == "aac"
            && matches!(&*stream.profile, "LC" | "HE-AAC" | "HE-AACv2")
            && (stream.channels <= 2 || stream.channel_layout == "5.1");
        let channels = if copy { stream.channels } else { stream.channels.min(2) };
        if channels < stream.channels {
            let (index, had) = (stream.index, stream.channels);
            let warning = format!("the {had} channels of stream {index} were mixed down to stereo");
            self.warnings.push(warning);
        }
        let language = stream.tag("language").and_then(language::tag);
        let id = language.as_ref().map_or("audio".into(), |tag| format!("audio-{tag}"));
        let title = stream.tag("title").unwrap_or_default().chars();
        let title = title.filter(|&c| c != '"' && !c.is_control());
        let label = match String::from_iter(title.take(MAX_LABEL_CHARS)).trim() {
            "" => language.clone().unwrap_or("Audio".into()),
            title => title.replace("{$", "{ $"), // which would start an HLS variable
        };
        let label = self.unique(&label, ' ', |other| match &other.kind {
            RenditionKind::Audio { label, .. } => label,
            RenditionKind::Video { .. } => "",
        });
        self.renditions.push(Rendition {
            id: self.unique(&id, '-', |other| &other.id),
            source: stream.index,
            copy,
            kind: RenditionKind::Audio { channels, language, label },
        });
    }

    /// `name`, with a number after it if another rendition has that `field`.
    fn unique(&self, name: &str, joint: char, field: fn(&Rendition) -> &str) -> String {
        let (mut unique, mut number) = (name.to_owned(), 1);
        while self.renditions.iter().any(|other| field(other) == unique) {
            number += 1;
            unique = format!("{name}{joint}{number}");
        }
        unique
    }

    fn note_left_out(&mut self, media: &ProbedFile) {
        let is_used = |stream: &Stream| self.renditions.iter().any(|to| to.source == stream.index);
        let mut kinds = BTreeMap::<_, usize>::new();
        for stream in media.streams.iter().filter(|stream| !is_used(stream)) {
            let kind = match &*stream.codec_type {
                _ if stream.is("attached_pic") => "cover art",
                "video" => "other video",
                "audio" => "other audio",
                "subtitle" => "subtitles",
                "attachment" => "attachments",
                _ => "data",
            };
            *kinds.entry(kind).or_default() += 1;
        }
        self.warnings.extend(kinds.into_iter().map(|(kind, streams)| {
            let streams =
                if streams == 1 { "1 stream".into() } else { format!("{streams} streams") };
            format!("left out: {kind} ({streams})")
        }));
    }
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
