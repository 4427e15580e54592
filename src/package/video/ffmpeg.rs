//! Running ffmpeg: on one file only, and for no longer than it is wanted.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::ChildStderr;

use super::MPD;
use super::ladder::Size;
use super::plan::{Content, Plan, Rendition};
use crate::write::ProgressMeter;

/// Containers that hold their own media. ffmpeg goes by content and not by name, so without this
/// a playlist or a concat script called `film.mp4` would publish the files that it names.
const FORMATS: &str = "aac,ac3,aiff,asf,avi,caf,dv,eac3,flac,flv,gif,ivf,matroska,mov,mp3,mpeg,\
                       mpegts,mxf,nut,ogg,wav,yuv4mpegpipe";

const SEGMENT_SECONDS: f64 = 2.0;

/// A ceiling on the encoder's bit rate: 6.2 Mbit/s for 1080p at 30 frames a second.
const MAX_BITS_PER_PIXEL: f64 = 0.1;

/// The ceiling is never lower than this, since small pictures need more for each pixel.
const MIN_CEILING: f64 = 1e6;

const AUDIO_BITS_PER_CHANNEL: u32 = 64_000;

/// How long ffmpeg may say nothing. It reports twice a second.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);

const MAX_COMPLAINT_CHARS: usize = 200;

/// `program`, which is ffmpeg or ffprobe, set to read `file` and nothing else.
pub fn reading(program: &str, file: &Path) -> io::Result<Command> {
    // With a protocol in front, no name is taken for an option or for another protocol.
    let mut url = OsString::from("file:");
    url.push(std::path::absolute(file)?);
    let mut command = Command::new(program);
    command
        .args(["-v", "error", "-protocol_whitelist", "file"])
        .args(["-format_whitelist", FORMATS, "-i"])
        .arg(url)
        .env("AV_LOG_FORCE_NOCOLOR", "1")
        .stdin(Stdio::null());
    Ok(command)
}

pub fn cannot_run(program: &str, error: &io::Error) -> anyhow::Error {
    anyhow!(
        "a video file needs ffmpeg, and `{program}` cannot be run: {error}; install it \
         (`apt install ffmpeg`, `brew install ffmpeg`), or name a folder of HLS or DASH files"
    )
}

/// A line of ffmpeg's log without the `[mov @ 0x55d0]` or the file's name before it.
pub fn gist(line: &str) -> &str {
    let gist = match line {
        _ if line.starts_with("file:") => line.rsplit_once(": "),
        _ if line.starts_with('[') => line.split_once("] "),
        _ => None,
    };
    gist.map_or(line, |(_, gist)| gist).trim()
}

/// Writes the segments and the MPD into `folder`. Returns the first error that ffmpeg got past.
pub async fn package(
    file: &Path,
    plan: &Plan,
    folder: &Path,
    meter: &ProgressMeter,
) -> anyhow::Result<Option<String>> {
    for index in 0..plan.renditions.len() {
        std::fs::create_dir(folder.join(index.to_string()))?;
    }
    let mut command = reading("ffmpeg", file)?;
    command
        .args(["-nostdin", "-progress", "pipe:2"])
        .args(arguments(plan))
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut ffmpeg = Running(command.spawn().map_err(|error| cannot_run("ffmpeg", &error))?);
    let log = ffmpeg.0.stderr.take().context("ffmpeg has no log")?;
    let mut lines = BufReader::new(ChildStderr::from_std(log)?).split(b'\n');

    let (size, mut complaint) = (file.metadata()?.len(), None);
    meter.start("packaging", plan.seconds.map_or(0, |_| size));
    while let Some(line) = tokio::time::timeout(SILENCE_TIMEOUT, lines.next_segment())
        .await
        .context("ffmpeg has stalled; check that the file plays")??
    {
        let line = String::from_utf8_lossy(&line);
        match line.split_once('=').filter(|(key, _)| !key.contains(' ')) {
            Some(("out_time_us", micros)) => {
                if let (Ok(micros), Some(seconds)) = (micros.parse::<f64>(), plan.seconds) {
                    let done = ((micros / 1e6 / seconds).min(1.0) * size as f64) as u64;
                    meter.advance(done.saturating_sub(meter.read().done));
                }
            }
            None if complaint.is_none() => {
                complaint = Some(gist(&line).chars().take(MAX_COMPLAINT_CHARS).collect());
            }
            _ => {}
        }
    }
    // Its log has closed, so this does not block.
    let status = ffmpeg.0.wait()?;
    ensure!(
        status.success(),
        "ffmpeg could not package it ({}); check that the file plays, that ffmpeg has libx264, \
         and that {} has room",
        complaint.unwrap_or(status.to_string()),
        std::env::temp_dir().display()
    );
    // ffmpeg states the duration that it was asked for, which segments overrun.
    let claim = format!("maxSegmentDuration=\"PT{SEGMENT_SECONDS:.1}S\"");
    let mpd = std::fs::read_to_string(folder.join(MPD))?;
    std::fs::write(folder.join(MPD), mpd.replace(&claim, ""))?;
    Ok(complaint)
}

/// A process that is gone once this is dropped, so that its folder can be deleted for good.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// All that follows the input. No word has a space in it but the adaptation sets.
fn arguments(plan: &Plan) -> Vec<String> {
    // A phone's metadata says where the film was shot.
    let mut words = String::from("-map_metadata -1 -map_chapters -1");
    let (mut sets, mut largest, mut role) = (Vec::new(), None, "main");
    for (n, rendition) in plan.renditions.iter().enumerate() {
        words += &format!(" -map 0:{} ", rendition.source);
        match &rendition.content {
            Content::Video { size, .. } if largest.is_none() => {
                largest = Some(*size);
                sets.push("id=0,streams=v".into());
            }
            Content::Video { .. } => {}
            Content::Audio { language, .. } => {
                sets.push(format!("id={},streams={n}", sets.len()));
                let language = language.as_deref().unwrap_or_default();
                words +=
                    &format!("-metadata:s:{n} language={language} -metadata:s:{n} role={role} ");
                role = "alternate";
            }
        }
        words += &codec(n, rendition, largest);
    }
    words += &format!(
        " -f dash -dash_segment_type mp4 -seg_duration {SEGMENT_SECONDS} \
         -init_seg_name $RepresentationID$/init.mp4 \
         -media_seg_name $RepresentationID$/$Number$.m4s -adaptation_sets"
    );
    let words = words.split(' ').map(String::from);
    words.chain([sets.join(" "), MPD.into()]).collect()
}

/// How output stream `n` is made.
fn codec(n: usize, rendition: &Rendition, largest: Option<Size>) -> String {
    match rendition.content {
        // The DASH muxer would keep the tag of the container that the stream came from.
        Content::Video { .. } if rendition.copy => format!("-c:{n} copy -tag:{n} avc1"),
        Content::Audio { .. } if rendition.copy => {
            format!("-c:{n} copy -tag:{n} mp4a -bsf:{n} aac_adtstoasc")
        }
        Content::Video { size, frame_rate, interlaced } => {
            let (Size { width, height }, shape) = (size, largest.unwrap_or(size));
            let deinterlace = if interlaced { "yadif," } else { "" };
            // An adaptation set has one exact shape, which rounding to even sides would spoil.
            let filters = format!(
                "{deinterlace}fps={frame_rate},scale={width}:{height},\
                 setdar={}/{}:max=65535,format=yuv420p",
                shape.width, shape.height
            );
            let frames = (frame_rate * SEGMENT_SECONDS).ceil();
            let pixel_rate = f64::from(width) * f64::from(height) * frame_rate;
            let ceiling = (pixel_rate * MAX_BITS_PER_PIXEL).max(MIN_CEILING) as u64;
            format!(
                "-filter:{n} {filters} -c:{n} libx264 -preset:{n} veryfast -crf:{n} 22 \
                 -maxrate:{n} {ceiling} -bufsize:{n} {ceiling} -g:{n} {frames} -sc_threshold:{n} 0"
            )
        }
        // `async` fills holes with silence, which keeps the sound in step.
        Content::Audio { channels, .. } => format!(
            "-filter:{n} aresample=48000:async=1 -c:{n} aac -ac:{n} {channels} -b:{n} {}",
            channels * AUDIO_BITS_PER_CHANNEL
        ),
    }
}
