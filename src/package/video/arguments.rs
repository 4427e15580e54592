//! ffmpeg's output arguments.

use super::conversion::{Conversion, Rendition, RenditionKind};
use super::ladder::Size;

pub const MPD_NAME: &str = "manifest.mpd";

pub const SEGMENT_SECONDS: f64 = 2.0;

/// A ceiling on the encoder's bit rate: 6.2 Mbit/s for 1080p at 30 frames a second.
const MAX_BITS_PER_PIXEL: f64 = 0.1;

/// The ceiling is never lower than this, since small pictures need more for each pixel.
const MIN_BIT_RATE_CEILING: f64 = 1e6;

const AUDIO_BITS_PER_CHANNEL: u32 = 64_000;

/// All that follows the input. No word has a space in it but the adaptation sets.
pub fn arguments(conversion: &Conversion) -> Vec<String> {
    // A phone's metadata says where the film was shot.
    let mut words = String::from("-map_metadata -1 -map_chapters -1");
    let (mut sets, mut largest, mut role) = (Vec::new(), None, "main");
    for (n, rendition) in conversion.renditions.iter().enumerate() {
        words += &format!(" -map 0:{} ", rendition.source);
        match &rendition.kind {
            RenditionKind::Video { size, .. } if largest.is_none() => {
                largest = Some(*size);
                sets.push("id=0,streams=v".into());
            }
            RenditionKind::Video { .. } => {}
            RenditionKind::Audio { language, .. } => {
                sets.push(format!("id={},streams={n}", sets.len()));
                let language = language.as_deref().unwrap_or_default();
                words +=
                    &format!("-metadata:s:{n} language={language} -metadata:s:{n} role={role} ");
                role = "alternate";
            }
        }
        words += &codec(n, rendition, largest);
    }
    words += &format!(
        " -f dash -dash_segment_type mp4 -seg_duration {SEGMENT_SECONDS} \
         -init_seg_name $RepresentationID$/init.mp4 \
         -media_seg_name $RepresentationID$/$Number$.m4s -adaptation_sets"
    );
    let words = words.split(' ').map(String::from);
    words.chain([sets.join(" "), MPD_NAME.into()]).collect()
}

/// How output stream `n` is made.
fn codec(n: usize, rendition: &Rendition, largest: Option<Size>) -> String {
    match rendition.kind {
        // The DASH muxer would keep the tag of the container that the stream came from.
        RenditionKind::Video { .. } if rendition.copy => format!("-c:{n} copy -tag:{n} avc1"),
        RenditionKind::Audio { .. } if rendition.copy => {
            format!("-c:{n} copy -tag:{n} mp4a -bsf:{n} aac_adtstoasc")
        }
        RenditionKind::Video { size, frame_rate, interlaced } => {
            let (Size { width, height }, shape) = (size, largest.unwrap_or(size));
            let deinterlace = if interlaced { "yadif," } else { "" };
            // An adaptation set has one exact shape, which rounding to even sides would spoil.
            let filters = format!(
                "{deinterlace}fps={frame_rate},scale={width}:{height},\
                 setdar={}/{}:max=65535,format=yuv420p",
                shape.width, shape.height
            );
            let frames = (frame_rate * SEGMENT_SECONDS).ceil();
            let pixel_rate = f64::from(width) * f64::from(height) * frame_rate;
            let ceiling = (pixel_rate * MAX_BITS_PER_PIXEL).max(MIN_BIT_RATE_CEILING) as u64;
            format!(
                "-filter:{n} {filters} -c:{n} libx264 -preset:{n} veryfast -crf:{n} 22 \
                 -maxrate:{n} {ceiling} -bufsize:{n} {ceiling} -g:{n} {frames} -sc_threshold:{n} 0"
            )
        }
        // `async` fills holes with silence, which keeps the sound in step.
        RenditionKind::Audio { channels, .. } => format!(
            "-filter:{n} aresample=48000:async=1 -c:{n} aac -ac:{n} {channels} -b:{n} {}",
            channels * AUDIO_BITS_PER_CHANNEL
        ),
    }
}
