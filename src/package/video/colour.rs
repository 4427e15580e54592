//! Keeping a picture's colours when it is encoded. No I/O.
//!
//! A player turns YUV into RGB with the matrix that the video's tags name. Without tags it guesses
//! from the picture's size, which encoding may change. So encoded video always names its matrix.

use super::probe::Stream;

/// The YUV matrices that encoded video keeps, by ffmpeg's names.
const MATRICES: [&str; 8] =
    ["bt709", "bt470bg", "smpte170m", "smpte240m", "bt2020nc", "bt2020c", "fcc", "ycgco"];

/// Parts of the names of ffmpeg's pixel formats that hold RGB, or a palette of it.
const RGB_FORMATS: [&str; 5] = ["rgb", "bgr", "gbr", "pal8", "bayer"];

/// The width from which players take untagged video for high definition, and so for BT.709.
const MIN_HD_WIDTH: u32 = 1280;

/// The height up to which players take narrower untagged video for standard definition: BT.601.
const MAX_SD_HEIGHT: u32 = 576;

/// The ffmpeg filters that scale a picture into limited-range 4:2:0 YUV, and tag it to match.
pub fn scaling_filters(stream: &Stream, width: u32, height: u32) -> String {
    let scale = format!("scale={width}:{height}:out_range=tv");
    let is_rgb = RGB_FORMATS.iter().any(|part| stream.pix_fmt.contains(part));
    let matrix = if is_rgb { "bt709" } else { yuv_matrix(stream) };

    // Primaries and a transfer function that the source names pass through the filters unchanged.
    let mut tags = format!("setparams=range=tv:colorspace={matrix}");
    if matrix == "bt709" && is_untagged(&stream.color_primaries) {
        tags += ":color_primaries=bt709";
    }
    if matrix == "bt709" && is_untagged(&stream.color_transfer) {
        tags += ":color_trc=bt709";
    }

    if is_rgb {
        // ffmpeg converts a palette with BT.601 whatever it is asked, so it is made RGB first.
        format!("format=rgb24,{scale}:out_color_matrix=bt709,format=yuv420p,{tags}")
    } else {
        // Naming the matrix before scaling keeps newer versions of ffmpeg from converting to it.
        format!("setparams=colorspace={matrix},{scale},format=yuv420p,{tags}")
    }
}

/// The matrix that a YUV stream names, or else the one that a player would guess.
fn yuv_matrix(stream: &Stream) -> &str {
    if MATRICES.contains(&stream.color_space.as_str()) {
        &stream.color_space
    } else if stream.width >= MIN_HD_WIDTH || stream.height > MAX_SD_HEIGHT {
        "bt709"
    } else {
        "smpte170m"
    }
}

/// Whether a colour tag, as ffprobe reports it, says nothing.
pub fn is_untagged(value: &str) -> bool {
    matches!(value, "" | "unknown" | "reserved")
}
