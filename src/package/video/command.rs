//! What running ffmpeg and running ffprobe have in common.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::anyhow;

use super::confinement;

/// The input formats that may be read: containers that hold their own media. ffmpeg detects a format
/// by content and not by name. Without this list, a playlist or a concat script that is called
/// `film.mp4` would make it publish the files that the script names.
const ALLOWED_FORMATS: &str = "aac,ac3,aiff,asf,avi,caf,dv,eac3,flac,flv,gif,ivf,matroska,mov,mp3,mpeg,\
                       mpegts,mxf,nut,ogg,wav,yuv4mpegpipe";

/// How long ffmpeg may write nothing before it counts as stalled. It normally reports its progress
/// twice a second.
pub const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);

/// How far into a file its streams' formats are looked for: 30 s or 64 MB. ffmpeg's own limits of
/// about 5 s and 5 MB miss a transport stream's late audio, or a first key frame that is far in.
const PROBE_LIMITS: [&str; 4] = ["-analyzeduration", "30M", "-probesize", "64M"];

/// A command for `program`, which is ffmpeg or ffprobe, that can read `file` and nothing else.
pub fn for_input(program: &str, file: &Path) -> io::Result<Command> {
    // The prefix keeps a file's name from being taken for an option or for another protocol.
    let mut url = OsString::from("file:");
    url.push(std::path::absolute(file)?);
    let mut command = confinement::command(program);
    command
        .args(["-v", "error", "-protocol_whitelist", "file"])
        .args(PROBE_LIMITS)
        .args(["-format_whitelist", ALLOWED_FORMATS, "-i"])
        .arg(url)
        .env("AV_LOG_FORCE_NOCOLOR", "1")
        .stdin(Stdio::null());
    Ok(command)
}

/// A command for an ffmpeg that reads segments which were just packaged, from its standard input.
pub fn for_segments(decoder_options: &[&str]) -> Command {
    let mut command = confinement::command("ffmpeg");
    command
        .args(["-v", "error", "-protocol_whitelist", "pipe"])
        .args(decoder_options)
        .args(["-f", "mp4", "-i", "pipe:0"])
        .env("AV_LOG_FORCE_NOCOLOR", "1")
        .stdin(Stdio::piped());
    command
}

/// The error for when `program` cannot be started.
pub fn cannot_run(program: &str, error: &io::Error) -> anyhow::Error {
    anyhow!(
        "a video file needs ffmpeg, and `{program}` cannot be run: {error}; install it \
         (`apt install ffmpeg`, `brew install ffmpeg`), or name a folder of HLS or DASH files"
    )
}

/// A line of ffmpeg's log without the `[mov @ 0x55d0]` or the file's name before it.
pub fn strip_log_prefix(line: &str) -> &str {
    let split = if line.starts_with("file:") {
        line.rsplit_once(": ")
    } else if line.starts_with('[') {
        line.split_once("] ")
    } else {
        None
    };
    split.map_or(line, |(_, message)| message).trim()
}
