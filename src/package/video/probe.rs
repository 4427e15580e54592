//! What is in a file, according to ffprobe. The fields have the names of ffprobe's JSON.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use serde::Deserialize;

use super::command;
use super::ladder::Size;

/// How long ffprobe may take.
const TIMEOUT: Duration = Duration::from_secs(60);

/// What ffprobe reports about one file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct ProbedFile {
    pub streams: Vec<Stream>,
    format: Format,
    /// The file's first 100 packets.
    packets: Vec<Packet>,
}

/// One packet of compressed data, such as a video frame.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Packet {
    codec_type: String,
    /// One letter for each flag. `D` marks a frame that is decoded but not shown.
    flags: String,
}

/// The container as a whole.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Format {
    /// In seconds, as a decimal number.
    duration: String,
}

/// One stream of a file. A field that ffprobe leaves out is empty or 0.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Stream {
    pub index: usize,
    pub codec_type: String,
    pub codec_name: String,
    pub profile: String,
    pub pix_fmt: String,
    pub channels: u32,
    pub channel_layout: String,
    width: u32,
    height: u32,
    /// The shape of one pixel, such as `4:3`.
    sample_aspect_ratio: String,
    field_order: String,
    color_transfer: String,
    /// The nominal frame rate, such as `30000/1001`.
    r_frame_rate: String,
    avg_frame_rate: String,
    /// Flags such as `default`, each 0 or 1.
    disposition: BTreeMap<String, u8>,
    tags: BTreeMap<String, String>,
    side_data_list: Vec<SideData>,
}

/// Extra data on a stream, of which only the display matrix is used.
#[derive(Default, Deserialize)]
#[serde(default)]
struct SideData {
    /// In degrees.
    rotation: f64,
}

/// Runs ffprobe on a file.
pub async fn probe(file: &Path) -> anyhow::Result<ProbedFile> {
    let mut command = tokio::process::Command::from(command::for_input("ffprobe", file)?);
    command.args(["-show_streams", "-show_format", "-of", "json"]);
    command.args(["-show_packets", "-read_intervals", "%+#100"]);
    let output = tokio::time::timeout(TIMEOUT, command.kill_on_drop(true).output())
        .await
        .context("ffprobe did not finish; check that the file can be read")?
        .map_err(|error| command::cannot_run("ffprobe", &error))?;

    if !output.status.success() {
        let log = String::from_utf8_lossy(&output.stderr);
        let cause = match log.lines().next() {
            Some(line) if line.contains("not on whitelist") => "its format is of another kind",
            line => command::strip_log_prefix(line.unwrap_or("ffprobe failed")),
        };
        bail!(
            "this is not a whole video or audio file ({cause}); \
             name one such as an MP4, a manifest (.m3u8 or .mpd), or a folder"
        );
    }
    serde_json::from_str(&String::from_utf8_lossy(&output.stdout))
        .context("cannot read what ffprobe wrote; install ffmpeg 5.1 or later")
}

impl ProbedFile {
    /// The file's duration, if it is known.
    pub fn seconds(&self) -> Option<f64> {
        self.format.duration.parse().ok()
    }

    /// Whether the video starts with frames that are decoded but not shown. Cutting a file without
    /// encoding it leaves such frames.
    pub fn is_trimmed(&self) -> bool {
        let mut frames = self.packets.iter().filter(|packet| packet.codec_type == "video");
        frames.any(|frame| frame.flags.contains('D'))
    }
}

impl Stream {
    /// Whether it has this disposition, such as `default`.
    pub fn has_disposition(&self, disposition: &str) -> bool {
        self.disposition.get(disposition) == Some(&1)
    }

    /// The value of a metadata tag, whatever the letter case of its name.
    pub fn tag(&self, name: &str) -> Option<&str> {
        let (_, value) = self.tags.iter().find(|(key, _)| key.eq_ignore_ascii_case(name))?;
        Some(value)
    }

    /// Whether this is moving video, and not cover art.
    pub fn is_video(&self) -> bool {
        self.codec_type == "video"
            && self.width > 0
            && self.height > 0
            && !self.has_disposition("attached_pic")
    }

    pub fn is_audio(&self) -> bool {
        self.codec_type == "audio" && self.channels > 0
    }

    pub fn is_interlaced(&self) -> bool {
        matches!(&*self.field_order, "tt" | "bb" | "tb" | "bt")
    }

    pub fn is_hdr(&self) -> bool {
        matches!(&*self.color_transfer, "smpte2084" | "arib-std-b67")
    }

    /// The degrees by which a player is asked to turn the picture, from 0 to 359.
    pub fn rotation(&self) -> u32 {
        let degrees: f64 = self.side_data_list.iter().map(|data| data.rotation).sum();
        degrees.round().rem_euclid(360.0) as u32
    }

    /// The size at which the picture is shown: after rotation, and in square pixels.
    pub fn size(&self) -> Size {
        let pixel_aspect = ratio(&self.sample_aspect_ratio).unwrap_or(1.0);
        let width = (f64::from(self.width) * pixel_aspect).round() as u32;
        let is_sideways = self.rotation() % 180 == 90;
        if is_sideways {
            Size { width: self.height, height: width }
        } else {
            Size { width, height: self.height }
        }
    }

    /// The nominal frame rate and then the average one, in frames a second. For video with a variable
    /// rate, the nominal one may be just the rate of the stream's clock, which is far too high.
    pub fn frame_rates(&self) -> impl Iterator<Item = f64> {
        let rates = [&self.r_frame_rate, &self.avg_frame_rate];
        rates.into_iter().filter_map(|rate| ratio(rate))
    }
}

/// Parses a ratio such as `30000/1001` or `4:3`. `None` if either part is 0.
fn ratio(text: &str) -> Option<f64> {
    let (numerator, denominator) = text.split_once(['/', ':'])?;
    let ratio = numerator.parse::<f64>().ok()? / denominator.parse::<f64>().ok()?;
    ratio.is_normal().then_some(ratio)
}
