//! Turns a URL into a path inside the title, without looking at any file.

use super::path::{FilePath, InvalidPath};
use super::url;

/// Why a URL is not the path of a file in the title.
pub(super) enum NotInTitle {
    /// It has a host, or starts at the server's root.
    Elsewhere,
    /// Its path holds a variable whose value only a player will know.
    Variable,
    AboveRoot,
    Invalid(InvalidPath),
}

/// The path that `url` names when `manifest` lists it.
pub(super) fn locate(manifest: &FilePath, url: &str) -> Result<FilePath, NotInTitle> {
    let written = url::without_query(url);
    if !url::is_relative(url) {
        Err(NotInTitle::Elsewhere)
    } else if written.contains("{$") {
        Err(NotInTitle::Variable)
    } else {
        // Decoding comes first, so that `%2E%2E%2F` cannot hide a climb.
        match normalize(manifest, &url::percent_decode(written)) {
            Err(NotInTitle::Invalid(_)) => normalize(manifest, written),
            located => located,
        }
    }
}

/// Walks `path` from the manifest's folder, taking backslashes and doubled slashes as slashes.
pub(super) fn normalize(manifest: &FilePath, path: &str) -> Result<FilePath, NotInTitle> {
    let mut walked =
        url::walk(manifest.as_str(), &path.replace('\\', "/")).ok_or(NotInTitle::AboveRoot)?;
    while walked.contains("//") {
        walked = walked.replace("//", "/");
    }
    (walked.trim_start_matches('/').parse()).map_err(NotInTitle::Invalid)
}
