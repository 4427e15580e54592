//! Running ffmpeg to write the segments and the MPD, and following its progress.

use std::path::Path;
use std::process::{Child, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::ChildStderr;

use super::arguments::{MPD_NAME, SEGMENT_SECONDS, arguments};
use super::command::{cannot_run, for_input, strip_log_prefix};
use super::conversion::Conversion;
use crate::write::ProgressMeter;

/// How long ffmpeg may write nothing to its log before it counts as stalled. It normally reports its
/// progress twice a second.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);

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
        std::fs::create_dir(folder.join(index.to_string()))?;
    }

    let mut command = for_input("ffmpeg", file)?;
    command
        .args(["-nostdin", "-progress", "pipe:2"])
        .args(arguments(conversion))
        .current_dir(folder)
        .stdout(Stdio::null())
        .stderr(Stdio::piped());
    let mut ffmpeg = KillOnDrop(command.spawn().map_err(|error| cannot_run("ffmpeg", &error))?);
    let log = ffmpeg.0.stderr.take().context("ffmpeg has no log")?;
    let log = ChildStderr::from_std(log)?;

    let first_error = read_log(log, file.metadata()?.len(), conversion.seconds, meter).await?;
    // ffmpeg has closed its log, so it is exiting and this does not block.
    let status = ffmpeg.0.wait()?;
    ensure!(
        status.success(),
        "ffmpeg could not package it ({}); check that the file plays, that ffmpeg has libx264, \
         and that {} has room",
        first_error.unwrap_or(status.to_string()),
        std::env::temp_dir().display()
    );

    remove_max_segment_duration(&folder.join(MPD_NAME))?;
    Ok(first_error)
}

/// Reads ffmpeg's log to its end, and returns the first error in it. Progress is shown as a share of
/// the input's `file_bytes`, if the input's duration in `seconds` is known.
async fn read_log(
    log: ChildStderr,
    file_bytes: u64,
    seconds: Option<f64>,
    meter: &ProgressMeter,
) -> anyhow::Result<Option<String>> {
    meter.start("packaging", if seconds.is_some() { file_bytes } else { 0 });

    let mut lines = BufReader::new(log).split(b'\n');
    let mut first_error = None;
    loop {
        let next = tokio::time::timeout(SILENCE_TIMEOUT, lines.next_segment()).await;
        let Some(line) = next.context("ffmpeg has stalled; check that the file plays")?? else {
            return Ok(first_error);
        };
        let line = String::from_utf8_lossy(&line);

        // Progress comes in `key=value` lines. Any other line is an error message.
        let progress = line.split_once('=').filter(|(key, _)| !key.contains(' '));
        if progress.is_none() && first_error.is_none() {
            first_error = Some(strip_log_prefix(&line).chars().take(MAX_ERROR_CHARS).collect());
        }
        if let Some(("out_time_us", micros)) = progress
            && let Ok(micros) = micros.parse::<f64>()
            && let Some(seconds) = seconds
        {
            let share = (micros / 1e6 / seconds).min(1.0);
            let done = (share * file_bytes as f64) as u64;
            meter.advance(done.saturating_sub(meter.read().done));
        }
    }
}

/// Takes `maxSegmentDuration` out of an MPD. ffmpeg sets it to the duration that it was asked for,
/// but real segments can be longer.
fn remove_max_segment_duration(mpd: &Path) -> std::io::Result<()> {
    let attribute = format!("maxSegmentDuration=\"PT{SEGMENT_SECONDS:.1}S\"");
    let text = std::fs::read_to_string(mpd)?;
    std::fs::write(mpd, text.replace(&attribute, ""))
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
