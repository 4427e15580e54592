//! Choosing the streams of a file that are packaged, and naming those that are left out.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{bail, ensure};

use super::probe::{self, ProbedFile, Stream};
use super::timing::{self, Timing};
use super::tone_mapping::ToneMapper;

/// How many audio streams are packaged. The rest are left out, with a warning.
const MAX_AUDIO_STREAMS: usize = 32;

/// The streams to package.
pub struct Selection<'a> {
    /// First the video, if there is any. Then the audio, with the default stream first.
    pub inputs: Vec<Input<'a>>,
    /// How the video is made SDR, if it is HDR and this ffmpeg can.
    pub tone_mapper: Option<ToneMapper>,
    /// What is left out.
    pub warnings: Vec<String>,
}

/// One stream to package.
pub struct Input<'a> {
    pub stream: &'a Stream,
    pub timing: Timing,
}

/// Chooses one video stream and the audio streams that ffmpeg can decode, and measures their times.
pub async fn select<'a>(file: &Path, probed: &'a ProbedFile) -> anyhow::Result<Selection<'a>> {
    // Default streams come first.
    let mut streams = Vec::from_iter(&probed.streams);
    streams.sort_by_key(|stream| !stream.has_disposition("default"));

    let mut chosen = Vec::from_iter(streams.iter().copied().find(|stream| stream.is_video()));
    let mut warnings = Vec::new();
    let audio = streams.iter().copied().filter(|stream| stream.codec_type == "audio");
    let audio = Vec::from_iter(audio.take(MAX_AUDIO_STREAMS));
    for &stream in &audio {
        if stream.channels > 0 && probe::has_decodable_frames(file, stream).await? {
            chosen.push(stream);
        } else {
            let name = stream.describe();
            warnings.push(format!("left out: audio {name}, which is empty or cannot be decoded"));
        }
    }

    if chosen.is_empty()
        && let Some(first) = audio.first()
    {
        bail!(
            "this file has no video, and its audio {} is empty or cannot be decoded; \
             check that it plays with ffmpeg",
            first.describe()
        );
    }
    ensure!(!chosen.is_empty(), "this file has no video or audio in it; name one that has");

    // Subtitles are read apart from the rest, and have their own warnings.
    streams.retain(|stream| stream.codec_type != "subtitle");
    streams.retain(|stream| !chosen.iter().chain(&audio).any(|seen| seen.index == stream.index));
    warnings.extend(warnings_of_unused(&streams));

    let is_hdr = chosen.iter().any(|stream| stream.is_hdr());
    let tone_mapper = if is_hdr { ToneMapper::find().await } else { None };

    let timings = timing::measure(file, &chosen).await?;
    let inputs = chosen.into_iter().zip(timings).map(|(stream, timing)| Input { stream, timing });
    Ok(Selection { inputs: inputs.collect(), tone_mapper, warnings })
}

/// One warning for each kind of stream among `unused`.
fn warnings_of_unused(unused: &[&Stream]) -> Vec<String> {
    let mut counts = BTreeMap::<_, usize>::new();
    for stream in unused {
        let kind = match &*stream.codec_type {
            _ if stream.has_disposition("attached_pic") => "cover art",
            "video" if !stream.is_video() => "video that is empty or cannot be decoded",
            "video" => "other video",
            "audio" => "other audio",
            "attachment" => "attachments",
            _ => "data",
        };
        *counts.entry(kind).or_default() += 1;
    }

    let mut warnings = Vec::new();
    for (kind, count) in counts {
        let noun = if count == 1 { "stream" } else { "streams" };
        warnings.push(format!("left out: {kind} ({count} {noun})"));
    }
    warnings
}
