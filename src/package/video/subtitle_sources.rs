//! Reading the text subtitles inside a video file and beside it.

use std::io;
use std::path::Path;

use super::command::for_input;
use super::output::{WriteFailed, new_folder};
use super::probe::Stream;
use super::subtitle_tags::SubtitleTags;
use super::{ffmpeg, sidecar};
use crate::catalog::offload;
use crate::package::subtitles::{self, Cue, MAX_FILE_BYTES};

/// How many subtitle streams are packaged, and how many sidecars.
pub const MAX_SOURCES: usize = 64;

/// How large all the subtitles of a film may be together, since their cues are held in memory.
const MAX_TOTAL_BYTES: usize = 32 << 20;

/// What ffmpeg adds to the times of the cues that it extracts. In a trimmed file a cue can start
/// before 0, and ffmpeg would then delay all the others by as much.
const EXTRACTION_LEAD_SECONDS: u32 = 600;

/// The codecs of text subtitles, by ffmpeg's names.
const TEXT_CODECS: [&str; 7] = ["subrip", "srt", "ass", "ssa", "webvtt", "mov_text", "text"];

/// The codecs of subtitles that are pictures.
const BITMAP_CODECS: [&str; 4] = ["dvd_subtitle", "dvb_subtitle", "hdmv_pgs_subtitle", "xsub"];

/// The cues of one stream or sidecar.
pub struct SubtitleSource {
    /// What a message calls it.
    pub name: String,
    pub tags: SubtitleTags,
    pub cues: Vec<Cue>,
    /// The time among the cues at which the video file starts, in seconds.
    pub start: f64,
}

/// All the subtitles of a video file.
#[derive(Default)]
pub struct SubtitleSources {
    /// The sidecars come first.
    pub sources: Vec<SubtitleSource>,
    /// What is left out, or may have been misread.
    pub warnings: Vec<String>,
    /// The size of the files that `sources` came from.
    total_bytes: usize,
}

/// Reads the sidecars of `file`, and the subtitles among its `streams`. Subtitles that cannot be read
/// cause a warning, and do not keep the film from being published.
pub async fn read(file: &Path, streams: &[Stream]) -> anyhow::Result<SubtitleSources> {
    let video = file.to_owned();
    let mut found = offload(usize::MAX, move || read_sidecars(&video)).await;

    let mut text_streams = Vec::new();
    for stream in streams.iter().filter(|stream| stream.codec_type == "subtitle") {
        let name = stream_name(stream);
        if BITMAP_CODECS.contains(&&*stream.codec_name) {
            found.leave_out(&name, "it is made of pictures; put an .srt file beside the video");
        } else if !TEXT_CODECS.contains(&&*stream.codec_name) {
            found.leave_out(&name, "its format cannot be read; put an .srt file beside the video");
        } else if text_streams.len() == MAX_SOURCES {
            found.leave_out(&name, &format!("only {MAX_SOURCES} subtitle streams are kept"));
        } else {
            text_streams.push(stream);
        }
    }
    if text_streams.is_empty() {
        return Ok(found);
    }

    let folder = new_folder()?;
    match extract(file, &text_streams, folder.path()).await {
        Err(error) if error.is::<WriteFailed>() => return Err(error),
        Err(error) => {
            found.leave_out("the subtitles inside the file", &format!("{error:#}"));
            return Ok(found);
        }
        Ok(Some(error)) => found.warnings.push(format!("the subtitles may be damaged: {error}")),
        Ok(None) => {}
    }
    for stream in text_streams {
        let path = folder.path().join(stream.index.to_string());
        let (name, tags) = (stream_name(stream), SubtitleTags::of_stream(stream));
        let add = move || {
            let bytes = sidecar::read_subtitle_file(&path);
            found.add(name, tags, bytes, EXTRACTION_LEAD_SECONDS.into());
            found
        };
        found = offload(usize::MAX, add).await;
    }
    Ok(found)
}

fn read_sidecars(video: &Path) -> SubtitleSources {
    let mut found = SubtitleSources::default();
    let sidecars = sidecar::find(video).unwrap_or_else(|error| {
        found.leave_out("any subtitle files", &format!("the folder cannot be listed: {error}"));
        Vec::new()
    });
    for (index, sidecar) in sidecars.iter().enumerate() {
        if index < MAX_SOURCES {
            found.add(sidecar.name(), sidecar.tags(), sidecar.read(), 0.0);
        } else {
            found
                .leave_out(&sidecar.name(), &format!("only {MAX_SOURCES} subtitle files are kept"));
        }
    }
    found
}

/// Writes each of `streams` to a file in `folder` that is named after its index, in one pass over
/// `file`. Returns the first error in ffmpeg's log.
async fn extract(
    file: &Path,
    streams: &[&Stream],
    folder: &Path,
) -> anyhow::Result<Option<String>> {
    let mut command = for_input("ffmpeg", file)?;
    for stream in streams {
        // Copying keeps the text as it was written. ffmpeg's decoders drop what looks like a tag.
        let (codec, format) = match &*stream.codec_name {
            "subrip" => ("copy", "srt"),
            "webvtt" => ("copy", "webvtt"),
            "ass" => ("copy", "ass"),
            _ => ("srt", "srt"),
        };
        let options = format!(
            "-map 0:{index} -c {codec} -output_ts_offset {EXTRACTION_LEAD_SECONDS} -fs {limit} \
             -f {format} {index}",
            index = stream.index,
            limit = MAX_FILE_BYTES + 1
        );
        command.args(options.split(' '));
    }
    ffmpeg::run(command, folder, Vec::new()).await
}

/// Such as `subtitle stream 3 (subrip) in de`.
fn stream_name(stream: &Stream) -> String {
    match SubtitleTags::of_stream(stream).language {
        Some(language) => format!("subtitle {} in {language}", stream.describe()),
        None => format!("subtitle {}", stream.describe()),
    }
}

impl SubtitleSources {
    fn add(&mut self, name: String, tags: SubtitleTags, bytes: io::Result<Vec<u8>>, start: f64) {
        let bytes = match bytes {
            Ok(bytes) => bytes,
            Err(error) => return self.leave_out(&name, &format!("it cannot be read: {error}")),
        };
        if self.total_bytes + bytes.len() > MAX_TOTAL_BYTES {
            let why = format!("a film may have {} MiB of subtitles in all", MAX_TOTAL_BYTES >> 20);
            return self.leave_out(&name, &why);
        }
        let parsed = match subtitles::parse(&bytes) {
            Ok(parsed) => parsed,
            Err(error) => return self.leave_out(&name, &error.to_string()),
        };

        self.total_bytes += bytes.len();
        if let Some(problems) = parsed.problems() {
            self.warnings.push(format!("{name}: {problems}"));
        }
        self.sources.push(SubtitleSource { name, tags, cues: parsed.cues, start });
    }

    fn leave_out(&mut self, name: &str, why: &str) {
        self.warnings.push(format!("left out: {name}, because {why}"));
    }
}

#[test]
fn subtitles_past_the_limit_for_a_film_are_left_out() {
    let file = b"00:01.000 --> 00:02.000\nHello\n";
    let mut found =
        SubtitleSources { total_bytes: MAX_TOTAL_BYTES - file.len(), ..Default::default() };
    for name in ["a.srt", "b.srt"] {
        found.add(name.into(), SubtitleTags::default(), Ok(file.to_vec()), 0.0);
    }
    assert_eq!(found.sources.len(), 1);
    assert_eq!(
        found.warnings,
        ["left out: b.srt, because a film may have 32 MiB of subtitles in all"]
    );
}
