//! Turns a URL into a path inside the title, without looking at any file.

use super::path::{FilePath, InvalidPath};
use super::url;

/// Why a URL is not the path of a file in the title.
pub(super) enum Stray {
    /// It has a host, or starts at the server's root.
    Elsewhere,
    /// Its path holds a variable whose value only a player will know.
    Variable,
    Climbs,
    Invalid(InvalidPath),
}

/// The path that `url` names when `manifest` lists it.
pub(super) fn locate(manifest: &FilePath, url: &str) -> Result<FilePath, Stray> {
    let written = url::without_query(url);
    if !url::is_relative(url) {
        Err(Stray::Elsewhere)
    } else if written.contains("{$") {
        Err(Stray::Variable)
    } else {
        // Decoding comes first, so that `%2E%2E%2F` cannot hide a climb.
        match tidy(manifest, &url::percent_decode(written)) {
            Err(Stray::Invalid(_)) => tidy(manifest, written),
            located => located,
        }
    }
}

/// Walks `path` from the manifest's folder, taking backslashes and doubled slashes as slashes.
pub(super) fn tidy(manifest: &FilePath, path: &str) -> Result<FilePath, Stray> {
    let mut walked = url::walk(manifest.as_str(), &path.replace('\\', "/")).ok_or(Stray::Climbs)?;
    while walked.contains("//") {
        walked = walked.replace("//", "/");
    }
    (walked.trim_start_matches('/').parse()).map_err(Stray::Invalid)
}
