//! Naming packaged files after their content, so that a cache never mixes two versions of a title.

use std::fs::File;
use std::io;
use std::path::Path;

use super::arguments::{FOLDER_TEMPLATE, INIT_NAME, MPD_NAME, SEGMENT_SECONDS};
use super::conversion::Rendition;
use super::output::Track;

/// How many hex digits of a hash name a folder. It is not 32, because logs hide a part of a path that
/// has 32 hex digits, taking it for a key.
const NAME_DIGITS: usize = 20;

/// Whether `path`, which is within a packaged title, is in a folder that is named after its content.
/// Such a path never holds other bytes, so caches may keep it for good.
pub fn is_named_by_content(path: &str) -> bool {
    let Some((folder, _)) = path.split_once('/') else {
        return false;
    };
    folder.len() == NAME_DIGITS && folder.bytes().all(|c| matches!(c, b'0'..=b'9' | b'a'..=b'f'))
}

/// The name for a folder whose files follow from `content`.
pub fn name_for(content: &[u8]) -> String {
    blake3::hash(content).to_hex()[..NAME_DIGITS].to_owned()
}

/// Renames each track's folder after its content, and rewrites the MPD in `root` to match.
pub fn name_by_content(
    root: &Path,
    renditions: &[Rendition],
    tracks: &mut [Track],
) -> io::Result<()> {
    let mut mpd = std::fs::read_to_string(root.join(MPD_NAME))?;
    for (rendition, track) in renditions.iter().zip(tracks) {
        let name = content_name(root, &rendition.id, track)?;
        std::fs::rename(root.join(&track.folder), root.join(&name))?;
        // Each Representation names its folder twice: for its init segment and for its segments.
        mpd = mpd.replacen(FOLDER_TEMPLATE, &name, 2);
        track.folder = name;
    }

    // ffmpeg sets this to the duration that it was asked for, but real segments can be longer.
    let max_duration = format!("maxSegmentDuration=\"PT{SEGMENT_SECONDS:.1}S\"");
    std::fs::write(root.join(MPD_NAME), mpd.replace(&max_duration, ""))
}

/// A hash of the names and bytes of a track's files, from which its playlist follows. It also covers the track's `id`, so that two
/// tracks with the same sound do not share a folder.
fn content_name(root: &Path, id: &str, track: &Track) -> io::Result<String> {
    let mut hasher = blake3::Hasher::new();
    hasher.update(id.as_bytes());

    let segment_names = track.segments.iter().map(|segment| segment.name.as_str());
    for name in std::iter::once(INIT_NAME).chain(segment_names) {
        let file = File::open(root.join(&track.folder).join(name))?;
        hasher.update(format!("\n{name} {}\n", file.metadata()?.len()).as_bytes());
        hasher.update_reader(file)?;
    }
    Ok(hasher.finalize().to_hex()[..NAME_DIGITS].to_owned())
}
