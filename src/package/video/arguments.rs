//! The arguments that tell ffmpeg what to write. There is no I/O here.

use super::conversion::{Conversion, MAX_SYNC_ERROR_SECONDS, Rendition, RenditionKind};
use super::ladder::Size;

/// The file name of the MPD that ffmpeg writes.
pub const MPD_NAME: &str = "manifest.mpd";

/// The file name of each track's init segment.
pub const INIT_NAME: &str = "init.mp4";

/// What stands for a track's folder in the MPD that ffmpeg writes. It expands to the track's index.
pub const FOLDER_TEMPLATE: &str = "$RepresentationID$";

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
        options.push(codec_options(n, rendition, conversion, largest_video));
    }
    options.push(format!(
        "-output_ts_offset {:.6} -f dash -dash_segment_type mp4 -seg_duration {SEGMENT_SECONDS} \
         -init_seg_name {FOLDER_TEMPLATE}/{INIT_NAME} \
         -media_seg_name {FOLDER_TEMPLATE}/$Number$.m4s",
        -conversion.start
    ));

    let mut arguments: Vec<_> = options.join(" ").split(' ').map(String::from).collect();
    arguments.push("-adaptation_sets".into());
    arguments.push(adaptation_sets.join(" "));
    arguments.push(MPD_NAME.into());
    arguments
}

/// The options that copy or encode the output stream with the index `n`.
fn codec_options(
    n: usize,
    rendition: &Rendition,
    conversion: &Conversion,
    largest_video: Option<Size>,
) -> String {
    match &rendition.kind {
        // Without `-tag`, the DASH muxer would keep the codec tag of the input's container.
        RenditionKind::Video { .. } if rendition.copy => format!("-c:{n} copy -tag:{n} avc1"),
        RenditionKind::Audio { .. } if rendition.copy => {
            format!("-c:{n} copy -tag:{n} mp4a -bsf:{n} aac_adtstoasc")
        }
        RenditionKind::Video { size, frame_rate, interlaced, scaling_filters } => {
            let Size { width, height } = *size;
            let deinterlace = if *interlaced { "yadif," } else { "" };
            // All video in an adaptation set must have exactly the same aspect ratio. Rounding to
            // even sides changes it a little, so each rendition declares that of the largest.
            let aspect = largest_video.unwrap_or(*size);
            let padding = if rendition.is_padded {
                format!(
                    ",tpad=stop=-1:stop_mode=clone,trim=end={:.6}",
                    conversion.end.max(1.0 / frame_rate)
                )
            } else {
                String::new()
            };
            // `start_time` shows the first frame from the title's start, if the video starts late.
            let filters = format!(
                "{deinterlace}fps={frame_rate}:start_time=0,{scaling_filters},\
                 setdar={}/{}:max=65535{padding}",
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
        RenditionKind::Audio { channels, .. } => format!(
            "-filter:{n} {} -c:{n} aac -ac:{n} {channels} -b:{n} {}",
            audio_filters(rendition, conversion),
            channels * AUDIO_BITS_PER_CHANNEL
        ),
    }
}

/// The filters that make audio run without a gap from the title's start to its end.
///
/// ffmpeg builds its filters anew when the input's format changes, as from stereo to 5.1. So they go
/// by timestamps alone. One that counted samples, or padded from a fixed time, would pad again then.
fn audio_filters(rendition: &Rendition, conversion: &Conversion) -> String {
    let Conversion { start, end, .. } = conversion;
    let mut filters = vec!["aresample=48000".to_owned(), format!("atrim=start={start:.6}")];

    if rendition.timing.start - start > MAX_SYNC_ERROR_SECONDS {
        // Mute the first 5 ms and move them to the title's start, which makes the delay a gap.
        let latest = rendition.timing.start + 1.0;
        filters.push("asetnsamples=n=240:p=0,volume=0:enable='eq(n,0)'".to_owned());
        filters.push(format!("asetpts='if(eq(N,0)*lt(T,{latest:.6}),{start:.6}/TB,PTS)'"));
    }

    // `async` fills gaps with silence and drops overlaps.
    filters.push(format!("aresample=async=1:min_hard_comp={MAX_SYNC_ERROR_SECONDS}"));
    if rendition.is_padded {
        filters.push(format!("apad,atrim=end={end:.6}"));
    }
    filters.join(",")
}
