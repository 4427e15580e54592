//! The arguments that tell ffmpeg what to write. There is no I/O here.

use super::conversion::{Conversion, Rendition, RenditionKind};
use super::ladder::Size;

/// The file name of the MPD that ffmpeg writes.
pub const MPD_NAME: &str = "manifest.mpd";

/// The segment duration that ffmpeg is asked for.
pub const SEGMENT_SECONDS: f64 = 2.0;

/// A ceiling on the encoder's bit rate: 6.2 Mbit/s for 1080p at 30 frames a second.
const MAX_BITS_PER_PIXEL: f64 = 0.1;

/// The lowest ceiling, in bits a second. Small pictures need more bits for each pixel.
const MIN_BIT_RATE_CEILING: f64 = 1e6;

/// The bit rate of encoded audio, in bits a second for each channel.
const AUDIO_BITS_PER_CHANNEL: u32 = 64_000;

/// All the arguments that follow the input file.
pub fn arguments(conversion: &Conversion) -> Vec<String> {
    // These are split at spaces in the end, so no argument among them may contain one.
    // Metadata is dropped because a phone's says where the film was shot.
    let mut options = vec!["-map_metadata -1 -map_chapters -1".to_owned()];
    let mut adaptation_sets = Vec::new();
    let mut largest_video = None;
    let mut audio_role = "main";

    for (n, rendition) in conversion.renditions.iter().enumerate() {
        options.push(format!("-map 0:{}", rendition.source));
        match &rendition.kind {
            RenditionKind::Video { size, .. } => {
                // All video shares one adaptation set, and the largest comes first.
                if largest_video.is_none() {
                    largest_video = Some(*size);
                    adaptation_sets.push("id=0,streams=v".to_owned());
                }
            }
            RenditionKind::Audio { language, .. } => {
                adaptation_sets.push(format!("id={},streams={n}", adaptation_sets.len()));
                let language = language.as_deref().unwrap_or_default();
                options.push(format!("-metadata:s:{n} language={language}"));
                options.push(format!("-metadata:s:{n} role={audio_role}"));
                audio_role = "alternate";
            }
        }
        options.push(codec_options(n, rendition, largest_video));
    }
    options.push(format!(
        "-f dash -dash_segment_type mp4 -seg_duration {SEGMENT_SECONDS} \
         -init_seg_name $RepresentationID$/init.mp4 \
         -media_seg_name $RepresentationID$/$Number$.m4s"
    ));

    let mut arguments: Vec<_> = options.join(" ").split(' ').map(String::from).collect();
    arguments.push("-adaptation_sets".into());
    arguments.push(adaptation_sets.join(" "));
    arguments.push(MPD_NAME.into());
    arguments
}

/// The options that copy or encode the output stream with the index `n`.
fn codec_options(n: usize, rendition: &Rendition, largest_video: Option<Size>) -> String {
    match rendition.kind {
        // Without `-tag`, the DASH muxer would keep the codec tag of the input's container.
        RenditionKind::Video { .. } if rendition.copy => format!("-c:{n} copy -tag:{n} avc1"),
        RenditionKind::Audio { .. } if rendition.copy => {
            format!("-c:{n} copy -tag:{n} mp4a -bsf:{n} aac_adtstoasc")
        }
        RenditionKind::Video { size, frame_rate, interlaced } => {
            let Size { width, height } = size;
            let deinterlace = if interlaced { "yadif," } else { "" };
            // All video in an adaptation set must have exactly the same aspect ratio. Rounding to
            // even sides changes it a little, so each rendition declares that of the largest.
            let aspect = largest_video.unwrap_or(size);
            let filters = format!(
                "{deinterlace}fps={frame_rate},scale={width}:{height},\
                 setdar={}/{}:max=65535,format=yuv420p",
                aspect.width, aspect.height
            );
            let key_frame_interval = (frame_rate * SEGMENT_SECONDS).ceil();
            let pixel_rate = f64::from(width) * f64::from(height) * frame_rate;
            let ceiling = (pixel_rate * MAX_BITS_PER_PIXEL).max(MIN_BIT_RATE_CEILING) as u64;
            format!(
                "-filter:{n} {filters} -c:{n} libx264 -preset:{n} veryfast -crf:{n} 22 \
                 -maxrate:{n} {ceiling} -bufsize:{n} {ceiling} -g:{n} {key_frame_interval} \
                 -sc_threshold:{n} 0"
            )
        }
        // `async` fills gaps in the input with silence, which keeps the audio in sync.
        RenditionKind::Audio { channels, .. } => format!(
            "-filter:{n} aresample=48000:async=1 -c:{n} aac -ac:{n} {channels} -b:{n} {}",
            channels * AUDIO_BITS_PER_CHANNEL
        ),
    }
}
