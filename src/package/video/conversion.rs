//! What becomes of each stream: whether it is copied or encoded, and how. No I/O.
//!
//! The aim is H.264 in 8-bit 4:2:0 with AAC, the one pair that every browser plays.
//!
//! Every track must also start and end with the title. ffmpeg would put a late start in an edit
//! list, which browsers ignore, and browsers stall where one track ends before the others. So a
//! stream that does not span the title is encoded, with silence or a still picture to fill it out.

use super::ladder::{Ladder, Size};
use super::probe::Stream;
use super::selection::{Input, Selection};
use super::timing::Timing;
use super::tone_mapping::ToneMapper;
use super::{colour, label, language};

/// How far audio may be from its right time, in seconds. This is about one frame of video.
pub const MAX_SYNC_ERROR_SECONDS: f64 = 0.04;

/// How much may be cut from the start of a file so that its video can be copied, in seconds. AAC
/// starts with up to this much silence, called priming, which often comes before the first picture.
const MAX_PRIMING_SECONDS: f64 = 0.15;

/// How long before the title's end video may end, in seconds. Few files' streams end exactly together.
const MAX_VIDEO_SHORTFALL_SECONDS: f64 = 0.5;

/// The same for audio. It is lower, because encoding audio costs little.
const MAX_AUDIO_SHORTFALL_SECONDS: f64 = 0.25;

/// The highest frame rate of encoded video, in frames a second.
const MAX_FRAME_RATE: f64 = 60.0;

/// What ffmpeg is to make of one file.
pub struct Conversion {
    /// First the video, from the largest size down. Then the audio, with the default stream first.
    pub renditions: Vec<Rendition>,
    /// The time in the input at which the title starts, in seconds.
    pub start: f64,
    /// The time in the input at which the last stream ends, in seconds.
    pub end: f64,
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
    /// The times of the input stream.
    pub timing: Timing,
    /// Whether encoding extends the stream to the title's end.
    pub is_padded: bool,
    pub kind: RenditionKind,
}

/// Whether a rendition is video or audio, with the settings for that kind.
pub enum RenditionKind {
    Video {
        size: Size,
        frame_rate: f64,
        /// Whether the input is interlaced, and so has to be deinterlaced.
        interlaced: bool,
        /// The ffmpeg filters that bring the picture to `size` and keep its colours.
        scaling_filters: String,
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
    /// Decides how each of the selected streams is made.
    pub fn new(selection: &Selection, ladder: Option<&Ladder>, copying: Copying) -> Self {
        let end = selection.inputs.iter().map(|input| input.timing.end).fold(0.0, f64::max);
        let mut conversion = Self { renditions: Vec::new(), start: 0.0, end, warnings: Vec::new() };
        for input in &selection.inputs {
            if input.stream.is_video() {
                conversion.add_video(input, ladder, selection.tone_mapper, copying);
            } else {
                conversion.add_audio(input, copying);
            }
        }
        conversion.warnings.extend_from_slice(&selection.warnings);
        conversion
    }

    /// The title's duration.
    pub fn seconds(&self) -> f64 {
        self.end - self.start
    }

    /// Whether any stream is copied.
    pub fn copies(&self) -> bool {
        self.renditions.iter().any(|rendition| rendition.copy)
    }

    /// Adds a rendition for each rung of `ladder`, or a single one at the stream's own size.
    fn add_video(
        &mut self,
        input: &Input,
        ladder: Option<&Ladder>,
        tone_mapper: Option<ToneMapper>,
        copying: Copying,
    ) {
        let Input { stream, timing } = *input;
        // Frames that are shown before the first key frame depend on frames that the file lacks.
        let starts_with_key_frame = timing.start >= timing.first_packet;
        let spans_title = timing.start <= MAX_PRIMING_SECONDS
            && self.end - timing.end <= MAX_VIDEO_SHORTFALL_SECONDS;
        // Players switch between rungs at key frames, which must line up, so every rung is encoded.
        let copy = copying == Copying::Allowed
            && ladder.is_none()
            && tone_mapper.is_none()
            && can_copy_video(stream)
            && starts_with_key_frame
            && spans_title;
        if copy {
            self.start = timing.start;
        }
        if stream.is_hdr() && tone_mapper.is_none() {
            let warning = "this ffmpeg cannot tone-map HDR video, so it may look pale; install ffmpeg 8 \
                           or later, or one with the zscale filter, then remove the title and add it again";
            self.warnings.push(warning.into());
        }

        let usable_rate = stream.frame_rates().find(|&rate| rate <= MAX_FRAME_RATE);
        let frame_rate = usable_rate.unwrap_or(MAX_FRAME_RATE).max(1.0);
        let sizes = match ladder {
            Some(ladder) => ladder.sizes(stream.size()),
            None => vec![stream.size().scaled(1.0)],
        };
        for size in sizes {
            let scaling_filters = match tone_mapper {
                Some(tone_mapper) => tone_mapper.filters(stream, size),
                None => colour::scaling_filters(stream, size.width, size.height),
            };
            self.renditions.push(Rendition {
                id: format!("{}p", size.short_side()),
                source: stream.index,
                copy,
                timing,
                // ffmpeg may ignore the duration of a last frame that is shown for long.
                is_padded: self.end - timing.last_packet > MAX_VIDEO_SHORTFALL_SECONDS,
                kind: RenditionKind::Video {
                    size,
                    frame_rate,
                    interlaced: stream.is_interlaced(),
                    scaling_filters,
                },
            });
        }
    }

    fn add_audio(&mut self, input: &Input, copying: Copying) {
        let Input { stream, timing } = *input;
        let is_padded = self.end - timing.end > MAX_AUDIO_SHORTFALL_SECONDS;
        // Some containers do not mark priming, so audio may start earlier than it may start late.
        let starts_in_sync = (-2.0 * MAX_SYNC_ERROR_SECONDS..=MAX_SYNC_ERROR_SECONDS)
            .contains(&(timing.start - self.start))
            && self.start - timing.first_packet <= MAX_PRIMING_SECONDS;
        let copy = copying == Copying::Allowed
            && can_copy_audio(stream)
            && starts_in_sync
            && timing.drift <= MAX_SYNC_ERROR_SECONDS
            && !is_padded;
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
        let id = label::unique(&id, '-', |id| self.renditions.iter().any(|other| other.id == id));

        let title = stream.tag("title").and_then(label::from_title);
        let name = title.as_deref().or(language.as_deref()).unwrap_or("Audio");
        let label = label::unique(name, ' ', |name| self.has_audio_label(name));

        let kind = RenditionKind::Audio { channels, language, label };
        self.renditions.push(Rendition { id, source: stream.index, copy, timing, is_padded, kind });
    }

    fn has_audio_label(&self, name: &str) -> bool {
        let mut kinds = self.renditions.iter().map(|rendition| &rendition.kind);
        kinds.any(|kind| matches!(kind, RenditionKind::Audio { label, .. } if label == name))
    }
}

/// Whether every browser plays a video stream as it is. One that is to be turned or cropped does not
/// count, because some players of fragmented MP4 ignore the boxes that ask for that.
fn can_copy_video(stream: &Stream) -> bool {
    stream.codec_name == "h264"
        && matches!(&*stream.pix_fmt, "yuv420p" | "yuvj420p")
        && matches!(&*stream.profile, "Constrained Baseline" | "Baseline" | "Main" | "High")
        && !stream.is_transformed()
        && !stream.is_interlaced()
}

/// Whether every browser plays an audio stream as it is. AAC in a layout other than mono, stereo or
/// 5.1 needs a program config element, which browsers refuse.
fn can_copy_audio(stream: &Stream) -> bool {
    stream.codec_name == "aac"
        && matches!(&*stream.profile, "LC" | "HE-AAC" | "HE-AACv2")
        && (stream.channels <= 2 || stream.channel_layout == "5.1")
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn conversion(streams: Value) -> Conversion {
        let streams: Vec<Stream> = serde_json::from_value(streams).unwrap();
        let inputs = streams.iter().map(|stream| Input { stream, timing: Timing::default() });
        let selection =
            Selection { inputs: inputs.collect(), tone_mapper: None, warnings: Vec::new() };
        Conversion::new(&selection, None, Copying::Allowed)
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
            ("side_data_list", json!([{"crop_left": 8}])),
        ] {
            let mut stream = playable.clone();
            stream[field] = value;
            assert!(!conversion(json!([stream])).copies(), "{stream}");
        }
    }

    #[test]
    fn a_crop_comes_before_the_pixel_shape_and_the_rotation() {
        let conversion = conversion(json!([{"codec_type": "video", "width": 200, "height": 100,
            "sample_aspect_ratio": "2:1",
            "side_data_list": [{"crop_left": 30, "crop_right": 20, "crop_top": 10}, {"rotation": 90}]}]));
        let upright = Size { width: 90, height: 300 };
        let kind = &conversion.renditions[0].kind;
        assert!(matches!(kind, RenditionKind::Video { size, .. } if *size == upright));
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
