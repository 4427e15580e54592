//! When each stream starts and ends, measured from the timestamps of all its packets.
//!
//! A container's header often lacks these times, and never shows a gap. The packets are listed by
//! ffmpeg and not by ffprobe, because ffmpeg moves timestamps: it starts a file at 0, and closes the
//! jumps in a transport stream. The times here are thus the ones that packaging will meet.

use std::path::Path;
use std::process::Stdio;

use anyhow::{Context, ensure};
use tokio::io::{AsyncBufReadExt, BufReader};

use super::command::{SILENCE_TIMEOUT, cannot_run, for_input};
use super::probe::{Stream, ratio};

/// The flag of a packet that is decoded but not played.
const DISCARD_FLAG: u32 = 0x4;

/// The times of one stream, in seconds. All are 0 for a stream with no packets.
#[derive(Clone, Copy, Default)]
pub struct Timing {
    /// The time of the first packet, even if it is not played. For video, it is a key frame.
    pub first_packet: f64,
    /// The earliest time of a packet that is played.
    pub start: f64,
    /// The latest time of a packet that is played.
    pub last_packet: f64,
    pub end: f64,
    /// For AAC, the furthest that a packet's time is from the sum of the samples before it.
    /// Browsers play audio packets back to back, so this is how far a copy would be out of sync.
    pub drift: f64,
}

/// Collects the [`Timing`] of one stream.
#[derive(Default)]
struct Measurement {
    timing: Timing,
    tick_seconds: f64,
    /// How long every packet lasts, if the codec fixes that.
    packet_seconds: Option<f64>,
    packets: u64,
    has_played: bool,
}

/// Reads the whole file without decoding it, and returns a timing for each of `streams`.
pub async fn measure(file: &Path, streams: &[&Stream]) -> anyhow::Result<Vec<Timing>> {
    let mut command = tokio::process::Command::from(for_input("ffmpeg", file)?);
    let mut measurements = Vec::new();
    for stream in streams {
        command.args(["-map", &format!("0:{}", stream.index)]);
        let packet_seconds = stream.aac_packet_seconds();
        measurements.push(Measurement { packet_seconds, ..Measurement::default() });
    }
    command.args(["-nostdin", "-c", "copy", "-f", "framecrc", "pipe:1"]);
    command.stdout(Stdio::piped()).stderr(Stdio::null()).kill_on_drop(true);
    let mut ffmpeg = command.spawn().map_err(|error| cannot_run("ffmpeg", &error))?;

    let listing = ffmpeg.stdout.take().context("ffmpeg has no output")?;
    let mut lines = BufReader::new(listing).lines();
    loop {
        let next = tokio::time::timeout(SILENCE_TIMEOUT, lines.next_line()).await;
        let Some(line) = next.context("ffmpeg has stalled; check that the file plays")?? else {
            break;
        };
        read_line(&line, &mut measurements);
    }

    // If ffmpeg fails part of the way through, packaging meets the same fault and reports its cause.
    let status = ffmpeg.wait().await?;
    ensure!(status.code().is_some(), "ffmpeg was stopped ({status}); add the file again");
    Ok(measurements.iter().map(|measurement| measurement.timing).collect())
}

/// Takes in one line of ffmpeg's `framecrc` format. Returns `None` for a line that holds no times.
///
/// A stream's clock is given as `#tb 0: 1/1000`. A packet is given as its stream, decoding time,
/// presentation time, duration, size and checksum, and perhaps flags such as `F=0x5`.
fn read_line(line: &str, measurements: &mut [Measurement]) -> Option<()> {
    if let Some(clock) = line.strip_prefix("#tb ") {
        let (stream, tick) = clock.split_once(": ")?;
        measurements.get_mut(stream.parse::<usize>().ok()?)?.tick_seconds = ratio(tick)?;
        return Some(());
    }

    let mut fields = line.split(',').map(str::trim);
    let measurement = measurements.get_mut(fields.next()?.parse::<usize>().ok()?)?;
    let decoding_time = parse_ticks(fields.next()?);
    let time = parse_ticks(fields.next()?).or(decoding_time)?;
    let duration = parse_ticks(fields.next()?)?;
    let flags = fields.find_map(|field| field.strip_prefix("F=0x")).unwrap_or("0");
    let is_played = u32::from_str_radix(flags, 16).ok()? & DISCARD_FLAG == 0;

    let tick = measurement.tick_seconds;
    measurement.add_packet(time * tick, duration * tick, is_played);
    Some(())
}

/// Parses a number of clock ticks. ffmpeg writes an unknown time as the lowest 64-bit integer.
fn parse_ticks(text: &str) -> Option<f64> {
    let ticks: i64 = text.parse().ok()?;
    (ticks != i64::MIN).then_some(ticks as f64)
}

impl Measurement {
    fn add_packet(&mut self, time: f64, duration: f64, is_played: bool) {
        let timing = &mut self.timing;
        if self.packets == 0 {
            timing.first_packet = time;
        }
        if let Some(packet_seconds) = self.packet_seconds {
            let expected = timing.first_packet + self.packets as f64 * packet_seconds;
            timing.drift = timing.drift.max((time - expected).abs());
        }
        self.packets += 1;

        if is_played {
            timing.start = if self.has_played { timing.start.min(time) } else { time };
            timing.last_packet = timing.last_packet.max(time);
            timing.end = timing.end.max(time + duration);
            self.has_played = true;
        }
    }
}
