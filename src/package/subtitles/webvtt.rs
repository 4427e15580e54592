//! Writing cues as a WebVTT file that serves both HLS and DASH.

use super::cues::Cue;

/// The second line tells an HLS player that the cues and the media have the same clock (RFC 8216
/// §3.5). That is so for fragmented MP4 that starts at 0. Other players skip the line.
const HEADER: &str = "WEBVTT\nX-TIMESTAMP-MAP=MPEGTS:0,LOCAL:00:00:00.000\n";

pub fn to_webvtt(cues: &[Cue]) -> String {
    let mut file = String::from(HEADER);
    for Cue { start_ms, end_ms, settings, text } in cues {
        let line = format!("{} {settings}", cue_times(*start_ms, *end_ms));
        file += &format!("\n{}\n{text}\n", line.trim_end());
    }
    file + "\n"
}

/// The line that starts a cue, such as `00:01:02.500 --> 00:01:04.000`.
pub fn cue_times(start_ms: u64, end_ms: u64) -> String {
    format!("{} --> {}", clock(start_ms), clock(end_ms))
}

fn clock(ms: u64) -> String {
    let seconds = ms / 1000;
    format!("{:02}:{:02}:{:02}.{:03}", seconds / 3600, seconds / 60 % 60, seconds % 60, ms % 1000)
}
