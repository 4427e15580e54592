//! A title's files in a folder. Links are followed only if they stay inside it.

use std::ffi::OsStr;
use std::fmt::Display;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use walkdir::{DirEntry, WalkDir};

use super::names::{is_hidden, name_as_text};
use crate::catalog::MAX_FILES;
use crate::manifest::{FilePath, Files};
use crate::package::Error;

/// How many levels of subfolders are listed. No real title is this deep, and the limit stops a walk
/// through links that lead ever deeper.
const MAX_DEPTH: usize = 64;

/// How many files around a lone manifest are searched for another spelling of a missing file's name.
const MAX_NEIGHBOURS: usize = 100_000;

/// A folder that a title's files are read from.
pub struct Folder {
    /// The folder's canonical path, which has no links in it.
    root: PathBuf,
    /// Whether the title is only a manifest in this folder and the files that it names, which may be
    /// hidden ones. Otherwise the title is the whole folder.
    around_manifest: bool,
}

/// What a walk through a folder found. Both lists are sorted, and neither mentions hidden files.
#[derive(Default)]
pub struct FolderContents {
    pub files: Vec<FilePath>,
    /// A sentence about each thing that was left out, with the reason.
    pub notes: Vec<String>,
}

impl Folder {
    /// Opens a folder whose files all belong to the title, except the hidden ones.
    pub fn whole(path: &Path) -> Result<Self, Error> {
        let root =
            path.canonicalize().map_err(|cause| Error::OpenFolder { path: path.into(), cause })?;
        Ok(Self { root, around_manifest: false })
    }

    /// Opens a folder from which a manifest picks files by name.
    pub fn around_manifest(path: &Path) -> Result<Self, Error> {
        Ok(Self { around_manifest: true, ..Self::whole(path)? })
    }

    /// Walks the folder and its subfolders.
    pub fn list(&self) -> FolderContents {
        // One more than a title may have, so that the caller can tell that there are too many.
        self.list_up_to(MAX_FILES + 1)
    }

    fn list_up_to(&self, limit: usize) -> FolderContents {
        let mut contents = FolderContents::default();
        let mut walk = WalkDir::new(&self.root)
            .follow_links(true)
            .min_depth(1)
            .max_depth(MAX_DEPTH)
            .into_iter();

        while contents.files.len() + contents.notes.len() < limit {
            let entry = match walk.next() {
                None => break,
                Some(Ok(entry)) => entry,
                Some(Err(error)) => {
                    let name = self.relative_name(error.path().unwrap_or(&self.root));
                    match error.io_error() {
                        Some(cause) => contents.leave_out(&name, cause),
                        None => contents.leave_out(&name, "it is a loop of links"),
                    }
                    continue;
                }
            };

            let name = self.relative_name(entry.path());
            let leads_outside = entry.path_is_symlink() && self.resolve(entry.path()).is_none();
            if entry.file_type().is_dir() && (leads_outside || is_hidden(&name)) {
                walk.skip_current_dir();
            }
            if leads_outside {
                contents.leave_out(&name, "it is a link to outside the title; copy it in");
            } else {
                contents.add(&name, &entry);
            }
        }

        contents.files.sort_unstable();
        contents.notes.sort_unstable();
        contents
    }

    fn relative_name(&self, path: &Path) -> String {
        name_as_text(path.strip_prefix(&self.root).unwrap_or(path))
    }

    /// The canonical form of `path`, if it exists and is inside the folder.
    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        let real = self.root.join(path).canonicalize().ok()?;
        real.starts_with(&self.root).then_some(real)
    }

    /// Where a file of the title is on disk. Its name there may be in UTF-8 or in Latin-1.
    fn locate(&self, path: &FilePath) -> Option<PathBuf> {
        let path = path.as_str();
        if is_hidden(path) && !self.around_manifest {
            return None;
        }
        let real = self.resolve(path.as_ref()).or_else(|| {
            let latin1: Result<Vec<u8>, _> = path.chars().map(u8::try_from).collect();
            self.resolve(OsStr::from_bytes(&latin1.ok()?).as_ref())
        })?;
        real.is_file().then_some(real)
    }
}

impl FolderContents {
    /// Lists `entry` if it can be a file of the title.
    fn add(&mut self, name: &str, entry: &DirEntry) {
        if entry.file_type().is_dir() || is_hidden(name) {
            return;
        }
        if !entry.file_type().is_file() {
            self.leave_out(name, "it is not a plain file");
            return;
        }
        match name.parse::<FilePath>() {
            Ok(path) => self.files.push(path),
            Err(invalid) => self.leave_out(name, invalid),
        }
    }

    fn leave_out(&mut self, name: &str, reason: impl Display) {
        if !is_hidden(name) {
            self.notes.push(format!("{name:?} was left out: {reason}"));
        }
    }
}

impl Files for Folder {
    fn size(&self, path: &FilePath) -> Option<u64> {
        Some(self.locate(path)?.metadata().ok()?.len())
    }

    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>> {
        let real = self.locate(path).ok_or(io::ErrorKind::NotFound)?;
        let file = std::fs::File::open(real)?;
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes)
    }

    fn paths(&self) -> Vec<FilePath> {
        if self.around_manifest { self.list_up_to(MAX_NEIGHBOURS).files } else { self.list().files }
    }

    fn all_paths(&self) -> Vec<FilePath> {
        self.list().files
    }
}
