//! Turns a URL into a path inside the title, without looking at any file.

use super::path::{FilePath, InvalidPath};
use super::pattern::PLACEHOLDER_START;
use super::url;

/// Why a URL is not the path of a file in the title.
pub(super) enum NotInTitle {
    /// It has a scheme or a host, or starts at the server's root.
    Absolute,
    /// Its path holds a placeholder, such as a variable, whose value only a player will know.
    UnsetVariable,
    /// Its `..` parts lead out of the title's folder.
    AboveRoot,
    /// Its path is not one that a file may have.
    Invalid(InvalidPath),
}

/// The path that `url` names when `manifest` lists it.
pub(super) fn locate(manifest: &FilePath, url: &str) -> Result<FilePath, NotInTitle> {
    if !url::is_relative(url) {
        return Err(NotInTitle::Absolute);
    }
    let url_path = url::without_query(url);
    if url_path.contains(PLACEHOLDER_START) {
        return Err(NotInTitle::UnsetVariable);
    }

    // Decode before normalizing, so that `%2E%2E%2F` is seen to be `../`.
    match normalize(manifest, &url::percent_decode(url_path)) {
        // The `%` may be part of the file's name, so try the path as it is written.
        Err(NotInTitle::Invalid(_)) => normalize(manifest, url_path),
        result => result,
    }
}

/// Resolves `path` against the manifest's folder. A backslash or a run of slashes counts as one
/// slash.
pub(super) fn normalize(manifest: &FilePath, path: &str) -> Result<FilePath, NotInTitle> {
    let path = path.replace('\\', "/");
    let mut resolved = url::walk(manifest.as_str(), &path).ok_or(NotInTitle::AboveRoot)?;
    while resolved.contains("//") {
        resolved = resolved.replace("//", "/");
    }
    resolved.trim_start_matches('/').parse().map_err(NotInTitle::Invalid)
}
