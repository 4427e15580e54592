//! The files that a title is made from: those under a folder, or those in a tar archive.

mod archive;
mod folder;
mod names;

pub use archive::Archive;
pub use folder::{Folder, FolderContents};
pub use names::{DEFAULT_DATA_FOLDER, is_hidden, name_as_text};
