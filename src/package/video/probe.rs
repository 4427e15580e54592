//! What is in a file, according to ffprobe. The fields have the names of ffprobe's JSON.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::{Output, Stdio};
use std::time::Duration;

use anyhow::{Context, bail};
use serde::Deserialize;
use tokio::io::{AsyncRead, AsyncReadExt};

use super::ladder::Size;
use super::{command, confinement};

/// The most that is read of what ffprobe prints, which includes all of a file's tags.
const MAX_OUTPUT_BYTES: u64 = 64 << 20;

/// How long ffprobe may take. To find that a stream is empty, it has to read the whole file.
const TIMEOUT: Duration = Duration::from_secs(600);

/// What ffprobe reports about one file.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct ProbedFile {
    pub streams: Vec<Stream>,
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
    sample_rate: String,
    /// The codec's four letters in the container, such as `mp4a`.
    codec_tag_string: String,
    pub width: u32,
    pub height: u32,
    /// The shape of one pixel, such as `4:3`.
    sample_aspect_ratio: String,
    field_order: String,
    /// The matrix between YUV and RGB.
    pub color_space: String,
    pub color_primaries: String,
    pub color_transfer: String,
    /// The nominal frame rate, such as `30000/1001`.
    r_frame_rate: String,
    avg_frame_rate: String,
    /// Flags such as `default`, each 0 or 1.
    disposition: BTreeMap<String, u8>,
    tags: BTreeMap<String, String>,
    side_data_list: Vec<SideData>,
}

/// Extra data on a stream, of which the display matrix and the crop are used. ffprobe reports
/// a crop from version 7.1 on, which is also when ffmpeg began to apply it.
#[derive(Default, Deserialize)]
#[serde(default)]
struct SideData {
    /// In degrees.
    rotation: f64,
    /// The matrix as text. A negative number in it turns or mirrors the picture.
    displaymatrix: String,
    crop_top: u32,
    crop_bottom: u32,
    crop_left: u32,
    crop_right: u32,
}

/// Runs ffprobe on a file.
pub async fn probe(file: &Path) -> anyhow::Result<ProbedFile> {
    let output = run(file, "-show_streams -show_packets -read_intervals %+#100 -of json").await?;
    if !output.status.success() {
        let log = String::from_utf8_lossy(&output.stderr);
        let cause = match log.lines().next() {
            Some(line) if line.contains("not on whitelist") => "its format is of another kind",
            line => command::strip_log_prefix(line.unwrap_or("ffprobe failed")),
        };
        let advice = if confinement::is_confined() {
            "send one such as an MP4, or a tar archive with `Content-Type: application/x-tar`"
        } else {
            "name one such as an MP4, a manifest (.m3u8 or .mpd), or a folder"
        };
        bail!("this is not a whole video or audio file ({cause}); {advice}");
    }
    serde_json::from_str(&String::from_utf8_lossy(&output.stdout))
        .context("cannot read what ffprobe wrote; install ffmpeg 5.1 or later")
}

/// Whether ffmpeg gets anything out of the first 200 packets of a stream.
pub async fn has_decodable_frames(file: &Path, stream: &Stream) -> anyhow::Result<bool> {
    let arguments = format!(
        "-select_streams {} -read_intervals %+#200 -show_entries frame=media_type -of csv",
        stream.index
    );
    let output = run(file, &arguments).await?;
    Ok(String::from_utf8_lossy(&output.stdout).contains(&stream.codec_type))
}

/// Runs ffprobe with `arguments`, which are separated by spaces.
async fn run(file: &Path, arguments: &str) -> anyhow::Result<Output> {
    let mut command = tokio::process::Command::from(command::for_input("ffprobe", file)?);
    command.args(arguments.split(' ')).stdout(Stdio::piped()).stderr(Stdio::piped());
    let spawned = command.kill_on_drop(true).spawn();
    let mut ffprobe = spawned.map_err(|error| command::cannot_run("ffprobe", &error))?;

    let pipes = ffprobe.stdout.take().zip(ffprobe.stderr.take());
    let (stdout, stderr) = pipes.context("ffprobe has no output")?;
    let output = async {
        let (stdout, stderr) = tokio::try_join!(read_output(stdout), read_output(stderr))?;
        Ok(Output { status: ffprobe.wait().await?, stdout, stderr })
    };
    tokio::time::timeout(TIMEOUT, output)
        .await
        .context("ffprobe did not finish; check that the file can be read")?
}

async fn read_output(pipe: impl AsyncRead + Unpin) -> anyhow::Result<Vec<u8>> {
    let mut output = Vec::new();
    if pipe.take(MAX_OUTPUT_BYTES).read_to_end(&mut output).await? as u64 == MAX_OUTPUT_BYTES {
        bail!("ffprobe says over {} MiB about it; remove its tags", MAX_OUTPUT_BYTES >> 20);
    }
    Ok(output)
}

impl ProbedFile {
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

    /// The stream's index and codec for a message, such as `stream 2 (aac)`.
    pub fn describe(&self) -> String {
        let is_named = !matches!(&*self.codec_name, "" | "unknown");
        let codec = if is_named { &self.codec_name } else { &self.codec_tag_string };
        format!("stream {} ({codec})", self.index)
    }

    /// How long each packet lasts, if this is AAC.
    pub fn aac_packet_seconds(&self) -> Option<f64> {
        let samples = match (&*self.codec_name, &*self.profile) {
            ("aac", "LC") => 1024,
            ("aac", "HE-AAC" | "HE-AACv2") => 2048,
            _ => return None,
        };
        ratio(&format!("{samples}/{}", self.sample_rate))
    }

    /// Whether the container asks a player to turn, mirror or crop the picture.
    pub fn is_transformed(&self) -> bool {
        let is_mirrored = self.side_data_list.iter().any(|data| data.displaymatrix.contains('-'));
        let is_cropped = self.cropped_size() != Size { width: self.width, height: self.height };
        self.rotation() != 0 || is_mirrored || is_cropped
    }

    /// The stored picture's size, less the edges that the container asks to have cut off.
    fn cropped_size(&self) -> Size {
        let mut width = self.width;
        let mut height = self.height;
        for data in &self.side_data_list {
            width = width.saturating_sub(data.crop_left).saturating_sub(data.crop_right);
            height = height.saturating_sub(data.crop_top).saturating_sub(data.crop_bottom);
        }
        Size { width, height }
    }

    pub fn is_interlaced(&self) -> bool {
        matches!(&*self.field_order, "tt" | "bb" | "tb" | "bt")
    }

    pub fn is_hdr(&self) -> bool {
        matches!(&*self.color_transfer, "smpte2084" | "arib-std-b67")
    }

    /// The degrees by which a player is asked to turn the picture, from 0 to 359.
    fn rotation(&self) -> u32 {
        let degrees: f64 = self.side_data_list.iter().map(|data| data.rotation).sum();
        degrees.round().rem_euclid(360.0) as u32
    }

    /// The size at which the picture is shown: after cropping and rotation, and in square pixels.
    pub fn size(&self) -> Size {
        let pixel_aspect = ratio(&self.sample_aspect_ratio).unwrap_or(1.0);
        let Size { width, height } = self.cropped_size();
        let width = (f64::from(width) * pixel_aspect).round() as u32;
        let is_sideways = self.rotation() % 180 == 90;
        if is_sideways { Size { width: height, height: width } } else { Size { width, height } }
    }

    /// The nominal frame rate and then the average one, in frames a second. For video with a variable
    /// rate, the nominal one may be just the rate of the stream's clock, which is far too high.
    pub fn frame_rates(&self) -> impl Iterator<Item = f64> {
        let rates = [&self.r_frame_rate, &self.avg_frame_rate];
        rates.into_iter().filter_map(|rate| ratio(rate))
    }
}

/// Parses a ratio such as `30000/1001` or `4:3`. `None` if either part is 0.
pub fn ratio(text: &str) -> Option<f64> {
    let (numerator, denominator) = text.split_once(['/', ':'])?;
    let ratio = numerator.parse::<f64>().ok()? / denominator.parse::<f64>().ok()?;
    ratio.is_normal().then_some(ratio)
}
