//! File names: which are hidden, and how they are read as text.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// The data folder's name, unless the user gives another.
pub const DEFAULT_DATA_FOLDER: &str = "stripecast-data";

/// Whether a file is hidden or is in a hidden folder. The data folder counts as hidden, because
/// `serve .` creates it inside the title and it holds the token.
pub fn is_hidden(path: &str) -> bool {
    path.split('/')
        .any(|part| part.starts_with('.') || matches!(part, "__MACOSX" | DEFAULT_DATA_FOLDER))
}

/// A file's name as text. Like a manifest, it is read as UTF-8 if it can be, and else as Latin-1.
pub fn name_as_text(name: impl AsRef<OsStr>) -> String {
    let name = name.as_ref();
    match name.to_str() {
        Some(utf8) => utf8.to_owned(),
        None => name.as_bytes().iter().copied().map(char::from).collect(),
    }
}
