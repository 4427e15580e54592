//! What reading a title needs from the folder or archive that holds it.

use std::io;
use std::ops::Range;

use super::path::FilePath;

/// The files of a title.
pub trait Files {
    /// The file's size in bytes, or `None` if there is no such file.
    fn size(&self, path: &FilePath) -> Option<u64>;

    /// Reads a range that lies within the file.
    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>>;

    /// All the files, if they can be listed. Without this list, a file whose name differs from its
    /// URL in case is not found.
    fn paths(&self) -> Vec<FilePath> {
        Vec::new()
    }

    /// As [`Self::paths`], but never cut short to save time. Templates are matched against these.
    fn all_paths(&self) -> Vec<FilePath> {
        self.paths()
    }
}
