//! What is in a file, as ffprobe tells it.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, bail};
use serde::Deserialize;

use super::command;
use super::ladder::Size;

const TIMEOUT: Duration = Duration::from_secs(60);

/// A file's streams.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct ProbedFile {
    pub streams: Vec<Stream>,
    format: Format,
    /// The first few.
    packets: Vec<Packet>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Packet {
    codec_type: String,
    flags: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Format {
    duration: String,
}

/// One stream. What ffprobe does not know is empty or 0.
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
    sample_aspect_ratio: String,
    field_order: String,
    color_transfer: String,
    r_frame_rate: String,
    avg_frame_rate: String,
    disposition: BTreeMap<String, u8>,
    tags: BTreeMap<String, String>,
    side_data_list: Vec<SideData>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct SideData {
    rotation: f64,
}

pub async fn probe(file: &Path) -> anyhow::Result<ProbedFile> {
    let mut command = tokio::process::Command::from(command::for_input("ffprobe", file)?);
    command.args(["-show_streams", "-show_format", "-of", "json"]);
    command.args(["-show_packets", "-read_intervals", "%+#100"]);
    let output = tokio::time::timeout(TIMEOUT, command.kill_on_drop(true).output())
        .await
        .context("ffprobe did not finish; check that the file can be read")?
        .map_err(|error| command::cannot_run("ffprobe", &error))?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        let cause = match said.lines().next() {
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
    pub fn seconds(&self) -> Option<f64> {
        self.format.duration.parse().ok()
    }

    /// Whether it starts with frames that are to be decoded but not shown, as a lossless cut leaves.
    pub fn is_trimmed(&self) -> bool {
        let mut frames = self.packets.iter().filter(|packet| packet.codec_type == "video");
        frames.any(|frame| frame.flags.contains('D'))
    }
}

impl Stream {
    /// Whether it has this disposition, such as `default`.
    pub fn is(&self, disposition: &str) -> bool {
        self.disposition.get(disposition) == Some(&1)
    }

    pub fn tag(&self, name: &str) -> Option<&str> {
        let mut tags = self.tags.iter();
        tags.find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(&**value))
    }

    pub fn is_video(&self) -> bool {
        self.codec_type == "video" && self.width > 0 && self.height > 0 && !self.is("attached_pic")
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

    /// The size as seen: upright, in square pixels.
    pub fn size(&self) -> Size {
        let stretch = ratio(&self.sample_aspect_ratio).unwrap_or(1.0);
        let (mut width, mut height) =
            ((f64::from(self.width) * stretch).round() as u32, self.height);
        if self.rotation() % 180 == 90 {
            std::mem::swap(&mut width, &mut height);
        }
        Size { width, height }
    }

    /// Frames a second: the nominal rate, then the mean. Where the rate varies, the first may be
    /// no more than the clock's.
    pub fn frame_rates(&self) -> impl Iterator<Item = f64> {
        let rates = [&self.r_frame_rate, &self.avg_frame_rate];
        rates.into_iter().filter_map(|rate| ratio(rate))
    }
}

/// `30000/1001` or `4:3`, unless either part is 0.
fn ratio(text: &str) -> Option<f64> {
    let (above, below) = text.split_once(['/', ':'])?;
    Some(above.parse::<f64>().ok()? / below.parse::<f64>().ok()?).filter(|ratio| ratio.is_normal())
}
