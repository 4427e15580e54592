//! Running ffmpeg to write files in a folder, and following its progress.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdin, Command, ExitStatus, Stdio};

use anyhow::{Context, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::ChildStderr;

use super::arguments::arguments;
use super::command::{SILENCE_TIMEOUT, cannot_run, for_input, strip_log_prefix};
use super::conversion::Conversion;
use super::output::WriteFailed;
use crate::write::ProgressMeter;

/// The system's messages for a write that failed for lack of room.
const NO_ROOM_MESSAGES: [&str; 3] = ["No space left on device", "quota exceeded", "File too large"];

/// With less free space than this, a failure of ffmpeg is put down to a full folder.
const MIN_FREE_BYTES: u64 = 64 << 10;

/// How much of an error message from ffmpeg is passed on to the user.
const MAX_ERROR_CHARS: usize = 200;

/// Writes the segments and the MPD into `folder`. If ffmpeg succeeded in spite of errors, returns
/// the first of them.
pub async fn package(
    file: &Path,
    conversion: &Conversion,
    folder: &Path,
    meter: &ProgressMeter,
) -> anyhow::Result<Option<String>> {
    for index in 0..conversion.renditions.len() {
        std::fs::create_dir(folder.join(index.to_string())).map_err(WriteFailed::new)?;
    }

    let mut command = for_input("ffmpeg", file)?;
    command.args(arguments(conversion));

    // Progress is shown as a share of the input's bytes.
    let seconds = conversion.seconds();
    let file_bytes = if seconds > 0.0 { file.metadata()?.len() } else { 0 };
    meter.start("packaging", file_bytes);
    let show_progress = |seconds_done: f64| {
        let done = ((seconds_done / seconds).min(1.0) * file_bytes as f64) as u64;
        meter.advance(done.saturating_sub(meter.read().done));
    };

    let (status, first_error) = supervise(command, folder, Vec::new(), show_progress).await?;
    ensure!(
        status.success(),
        "ffmpeg could not package it ({}); check that the file plays, that ffmpeg has libx264, \
         and that {} has room",
        first_error.unwrap_or(status.to_string()),
        folder.parent().unwrap_or(folder).display()
    );
    Ok(first_error)
}

/// Runs an ffmpeg `command` that writes in `folder`. If it reads its standard input, it gets the files
/// `input` there, one after another. If it succeeded in spite of errors, returns the first of them.
pub async fn run(
    command: Command,
    folder: &Path,
    input: Vec<PathBuf>,
) -> anyhow::Result<Option<String>> {
    let (status, first_error) = supervise(command, folder, input, |_| {}).await?;
    ensure!(status.success(), "ffmpeg failed ({})", first_error.unwrap_or(status.to_string()));
    Ok(first_error)
}

/// Waits for `command` to end, and returns its status and the first error in its log. Dropping the
/// future stops it.
async fn supervise(
    mut command: Command,
    folder: &Path,
    input: Vec<PathBuf>,
    show_progress: impl Fn(f64),
) -> anyhow::Result<(ExitStatus, Option<String>)> {
    command
        .args(["-nostdin", "-progress", "pipe:2"])
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut ffmpeg = KillOnDrop(command.spawn().map_err(|error| cannot_run("ffmpeg", &error))?);
    if let Some(pipe) = ffmpeg.0.stdin.take() {
        // This fails when ffmpeg stops reading, which its status and its output then explain.
        tokio::task::spawn_blocking(move || send_files(&input, pipe));
    }
    let log = ffmpeg.0.stderr.take().context("ffmpeg has no log")?;
    let first_error = read_log(ChildStderr::from_std(log)?, show_progress).await?;

    // ffmpeg has closed its log, so it is exiting and this does not block.
    let status = ffmpeg.0.wait()?;
    if !status.success() && is_full(folder) {
        return Err(WriteFailed::new("it is full").into());
    }
    Ok((status, first_error))
}

fn send_files(files: &[PathBuf], mut pipe: ChildStdin) -> io::Result<()> {
    for file in files {
        io::copy(&mut File::open(file)?, &mut pipe)?;
    }
    Ok(())
}

/// Reads ffmpeg's log to its end, and returns the first error in it. `show_progress` is given the
/// seconds that have been written. Fails at once if ffmpeg runs out of room.
async fn read_log(log: ChildStderr, show_progress: impl Fn(f64)) -> anyhow::Result<Option<String>> {
    let mut lines = BufReader::new(log).split(b'\n');
    let mut first_error = None;
    loop {
        let next = tokio::time::timeout(SILENCE_TIMEOUT, lines.next_segment()).await;
        let Some(line) = next.context("ffmpeg has stalled; check that the file plays")?? else {
            return Ok(first_error);
        };
        let line = String::from_utf8_lossy(&line);
        let message = strip_log_prefix(&line);
        if let Some(cause) = NO_ROOM_MESSAGES.iter().find(|cause| message.contains(*cause)) {
            return Err(WriteFailed::new(cause).into());
        }

        // Progress comes in `key=value` lines. Any other line is an error message.
        let progress = line.split_once('=').filter(|(key, _)| !key.contains(' '));
        if progress.is_none() && first_error.is_none() {
            first_error = Some(message.chars().take(MAX_ERROR_CHARS).collect());
        }
        if let Some(("out_time_us", micros)) = progress
            && let Ok(micros) = micros.parse::<f64>()
        {
            show_progress(micros / 1e6);
        }
    }
}

/// Whether the file system that holds `folder` has next to no room left.
fn is_full(folder: &Path) -> bool {
    let space = rustix::fs::statvfs(folder);
    space.is_ok_and(|space| space.f_bavail.saturating_mul(space.f_frsize) < MIN_FREE_BYTES)
}

/// A child process that is killed and waited for when this is dropped. It can then no longer write
/// to its folder, so deleting the folder leaves nothing behind.
struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
