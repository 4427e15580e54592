//! Running ffmpeg: on one file only, and for no longer than it is wanted.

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

/// How long ffmpeg may say nothing. It reports twice a second.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(300);

const MAX_ERROR_CHARS: usize = 200;

/// Writes the segments and the MPD into `folder`. Returns the first error that ffmpeg got past.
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
    let mut lines = BufReader::new(ChildStderr::from_std(log)?).split(b'\n');

    let (size, mut first_error) = (file.metadata()?.len(), None);
    meter.start("packaging", conversion.seconds.map_or(0, |_| size));
    while let Some(line) = tokio::time::timeout(SILENCE_TIMEOUT, lines.next_segment())
        .await
        .context("ffmpeg has stalled; check that the file plays")??
    {
        let line = String::from_utf8_lossy(&line);
        match line.split_once('=').filter(|(key, _)| !key.contains(' ')) {
            Some(("out_time_us", micros)) => {
                if let (Ok(micros), Some(seconds)) = (micros.parse::<f64>(), conversion.seconds) {
                    let done = ((micros / 1e6 / seconds).min(1.0) * size as f64) as u64;
                    meter.advance(done.saturating_sub(meter.read().done));
                }
            }
            None if first_error.is_none() => {
                first_error = Some(strip_log_prefix(&line).chars().take(MAX_ERROR_CHARS).collect());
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
        first_error.unwrap_or(status.to_string()),
        std::env::temp_dir().display()
    );
    // ffmpeg states the duration that it was asked for, which segments overrun.
    let claim = format!("maxSegmentDuration=\"PT{SEGMENT_SECONDS:.1}S\"");
    let mpd = std::fs::read_to_string(folder.join(MPD_NAME))?;
    std::fs::write(folder.join(MPD_NAME), mpd.replace(&claim, ""))?;
    Ok(first_error)
}

/// A process that is gone once this is dropped, so that its folder can be deleted for good.
struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
