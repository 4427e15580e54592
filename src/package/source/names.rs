//! File names: which are hidden, and how they are read as text.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

/// The data folder's name, unless the user gives another.
pub const DEFAULT_DATA: &str = "stripecast-data";

/// Whether a file is hidden, or in a hidden folder. The data folder counts as one: `serve .` makes
/// it inside the title, and it holds the token.
pub fn is_hidden(path: &str) -> bool {
    path.split('/').any(|part| part.starts_with('.') || matches!(part, "__MACOSX" | DEFAULT_DATA))
}

/// A file's name as text: UTF-8, or failing that Latin-1, as manifests are read.
pub fn name_as_text(name: impl AsRef<OsStr>) -> String {
    let name = name.as_ref();
    let latin1 = || name.as_bytes().iter().copied().map(char::from).collect();
    name.to_str().map_or_else(latin1, Into::into)
}
