//! Writing subtitles as WebVTT tracks on the title's clock, and listing them in the MPD.
//!
//! A track is one file, which HLS takes for one long segment. A film's subtitles are smaller than a
//! second of its video, so nothing is gained by cutting them up.

use std::io;
use std::path::Path;

use super::arguments::MPD_NAME;
use super::conversion::Conversion;
use super::subtitle_sources::SubtitleSource;
use super::subtitle_tags::SubtitleTags;
use super::{label, naming};
use crate::package::subtitles::{Cue, to_webvtt};

/// The name of the WebVTT file in a track's folder.
pub const FILE_NAME: &str = "subtitles.vtt";

/// The scheme of the roles that DASH defines (ISO/IEC 23009-1 §5.8.5.5).
const ROLE_SCHEME: &str = "urn:mpeg:dash:role:2011";

/// One subtitle track that has been written.
pub struct SubtitleTrack {
    /// Names its playlist. It is unique, and safe as a file name.
    pub id: String,
    /// The name in a player's menu. It is unique, and safe between quotes in a playlist.
    pub label: String,
    /// At most one track is the default.
    pub tags: SubtitleTags,
    /// The folder, beside the MPD, that holds its file.
    pub folder: String,
    /// The title's duration.
    pub seconds: f64,
    bytes: usize,
}

/// Writes a track in `root` for each of `sources` that has a cue within the title.
pub fn write(
    root: &Path,
    sources: Vec<SubtitleSource>,
    conversion: &Conversion,
    warnings: &mut Vec<String>,
) -> io::Result<Vec<SubtitleTrack>> {
    let seconds = conversion.seconds();
    let mut tracks: Vec<SubtitleTrack> = Vec::new();
    for SubtitleSource { name, mut tags, mut cues, start } in sources {
        let late = fit_to_title(&mut cues, start + conversion.start, seconds);
        if cues.is_empty() {
            warnings.push(format!("left out: {name}, because none of its cues is within the film"));
            continue;
        }
        if late > 0 {
            warnings.push(format!("{name}: left out {late} of its cues, after the film's end"));
        }

        tags.is_default &= !tracks.iter().any(|track| track.tags.is_default);
        let id = match &tags.language {
            Some(language) => format!("subtitles-{language}"),
            None => "subtitles".to_owned(),
        };
        let id = label::unique(&id, '-', |id| tracks.iter().any(|track| track.id == id));
        let is_taken = |label: &str| tracks.iter().any(|track| track.label == label);
        let label = label::unique(&tags.label(), ' ', is_taken);

        let text = to_webvtt(&cues);
        // The folder will hold the track's playlist too, which follows from the id and the duration.
        let folder = naming::name_for(format!("{id} {seconds}\n{text}").as_bytes());
        std::fs::create_dir(root.join(&folder))?;
        std::fs::write(root.join(&folder).join(FILE_NAME), &text)?;
        tracks.push(SubtitleTrack { id, label, tags, folder, seconds, bytes: text.len() });
    }

    let mpd = std::fs::read_to_string(root.join(MPD_NAME))?;
    std::fs::write(root.join(MPD_NAME), with_adaptation_sets(&mpd, &tracks))?;
    Ok(tracks)
}

/// Moves `cues` so that their time `start` becomes 0, and cuts them to the title's `seconds`. Returns
/// how many started after its end.
fn fit_to_title(cues: &mut Vec<Cue>, start: f64, seconds: f64) -> usize {
    let start_ms = (start * 1000.0).round() as u64;
    let length_ms = (seconds * 1000.0).round() as u64;
    for cue in cues.iter_mut() {
        cue.start_ms = cue.start_ms.saturating_sub(start_ms);
        cue.end_ms = cue.end_ms.saturating_sub(start_ms).min(length_ms);
    }
    let late = cues.iter().filter(|cue| cue.start_ms >= length_ms).count();
    cues.retain(|cue| cue.start_ms < cue.end_ms);
    late
}

/// `mpd` with an AdaptationSet for each of `tracks` at the end of its Period.
fn with_adaptation_sets(mpd: &str, tracks: &[SubtitleTrack]) -> String {
    // ffmpeg has numbered its own from 0.
    let ids = mpd.matches("<AdaptationSet ").count()..;
    let sets = String::from_iter(ids.zip(tracks).map(|(id, track)| adaptation_set(id, track)));
    mpd.replacen("</Period>", &format!("{sets}</Period>"), 1)
}

fn adaptation_set(set_id: usize, track: &SubtitleTrack) -> String {
    let SubtitleTrack { id, tags, folder, .. } = track;
    let language = tags.language.as_deref().unwrap_or("und");
    let label = track.label.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let bandwidth = (track.bytes as f64 * 8.0 / track.seconds).ceil();

    let role = |value| format!("\t\t\t<Role schemeIdUri=\"{ROLE_SCHEME}\" value=\"{value}\"/>\n");
    let mut roles = match tags {
        SubtitleTags { is_forced: true, .. } => role("forced-subtitle"),
        SubtitleTags { is_sdh: true, .. } => role("caption"),
        _ => role("subtitle"),
    };
    if tags.is_default {
        roles += &role("main");
    }

    format!(
        "\t<AdaptationSet id=\"{set_id}\" contentType=\"text\" mimeType=\"text/vtt\" \
         lang=\"{language}\">\n\
         \t\t\t<Label>{label}</Label>\n{roles}\
         \t\t\t<Representation id=\"{id}\" bandwidth=\"{bandwidth}\">\n\
         \t\t\t\t<BaseURL>{folder}/{FILE_NAME}</BaseURL>\n\
         \t\t\t</Representation>\n\
         \t\t</AdaptationSet>\n\t"
    )
}
