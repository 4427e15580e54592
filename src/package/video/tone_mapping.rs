//! Turning HDR video into SDR BT.709, with whichever filters the user's ffmpeg has for it.

use std::process::Stdio;
use std::time::Duration;

use super::colour::is_untagged;
use super::ladder::Size;
use super::probe::Stream;

/// How long ffmpeg may take to describe a filter.
const HELP_TIMEOUT: Duration = Duration::from_secs(30);

/// The brightness of white paper in HDR video, in nits. It is what SDR's white stands for.
const REFERENCE_WHITE_NITS: u32 = 203;

/// The filters that can map HDR to SDR. Many builds of ffmpeg lack `zscale`, which needs a library.
#[derive(Clone, Copy)]
pub enum ToneMapper {
    /// `zscale` with `tonemap`.
    Zscale,
    /// `scale`, which can do it alone from ffmpeg 8 on.
    Scale,
}

impl ToneMapper {
    /// The one that the `ffmpeg` on the `PATH` has, if any.
    pub async fn find() -> Option<Self> {
        if has_option("zscale", "npl").await && has_option("tonemap", "desat").await {
            return Some(Self::Zscale);
        }
        has_option("scale", "out_transfer").await.then_some(Self::Scale)
    }

    /// The filters that bring an HDR `stream` to `size`, in limited-range 4:2:0 BT.709.
    pub fn filters(self, stream: &Stream, Size { width, height }: Size) -> String {
        // HDR that names no primaries or matrix has those of BT.2020.
        let mut tags = format!("setparams=color_trc={}", stream.color_transfer);
        if is_untagged(&stream.color_primaries) {
            tags += ":color_primaries=bt2020";
        }
        if is_untagged(&stream.color_space) {
            tags += ":colorspace=bt2020nc";
        }

        // Scaling comes first, because mapping costs much for each pixel. The Möbius curve leaves
        // dark and middle tones as they are, and compresses only the bright ones.
        let mapping = match self {
            Self::Zscale => format!(
                "zscale=w={width}:h={height}:t=linear:npl={REFERENCE_WHITE_NITS},format=gbrpf32le,\
                 zscale=p=bt709,tonemap=mobius:desat=0,zscale=t=bt709:m=bt709:r=tv"
            ),
            Self::Scale => format!(
                "scale={width}:{height}:out_transfer=bt709:out_primaries=bt709:\
                 out_color_matrix=bt709:out_range=tv:intent=perceptual"
            ),
        };
        // The side data describes the HDR picture, and the encoder would copy it.
        format!(
            "{tags},{mapping},format=yuv420p,sidedata=mode=delete,\
             setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
        )
    }
}

/// Whether ffmpeg has `filter`, and its help names `option`.
async fn has_option(filter: &str, option: &str) -> bool {
    let mut command = tokio::process::Command::new("ffmpeg");
    command.args(["-hide_banner", "-h", &format!("filter={filter}")]);
    command.stdin(Stdio::null()).kill_on_drop(true);
    match tokio::time::timeout(HELP_TIMEOUT, command.output()).await {
        Ok(Ok(help)) => String::from_utf8_lossy(&help.stdout).contains(option),
        _ => false,
    }
}
