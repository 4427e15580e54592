//! A title's files in a folder. No link leads out of it.

use std::ffi::OsStr;
use std::io;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use walkdir::WalkDir;

use super::names::{is_hidden, name_as_text};
use crate::catalog::MAX_FILES;
use crate::manifest::{FilePath, Files};
use crate::package::Error;

/// Deeper than anyone nests a title, and an end to links that lead ever deeper.
const MAX_DEPTH: usize = 64;

/// How many files around a lone manifest are considered when it names one that is not there.
const MAX_NEIGHBOURS: usize = 100_000;

pub struct Folder {
    /// With no links in it.
    root: PathBuf,
    /// Whether this is only where a manifest lies, which may then name hidden files.
    around_manifest: bool,
}

impl Folder {
    /// A folder that is a title, all but its hidden files.
    pub fn whole(path: &Path) -> Result<Self, Error> {
        let root =
            path.canonicalize().map_err(|cause| Error::OpenFolder { path: path.into(), cause })?;
        Ok(Self { root, around_manifest: false })
    }

    /// A folder from which a manifest picks files by name.
    pub fn around_manifest(path: &Path) -> Result<Self, Error> {
        Ok(Self { around_manifest: true, ..Self::whole(path)? })
    }

    /// Every file that is not hidden, and a line about each other thing that was left out.
    pub fn list(&self) -> (Vec<FilePath>, Vec<String>) {
        let limit = if self.around_manifest { MAX_NEIGHBOURS } else { MAX_FILES + 1 };
        let name_of = |path: &Path| name_as_text(path.strip_prefix(&self.root).unwrap_or(path));
        let (mut files, mut notes) = (Vec::new(), Vec::new());
        let walk = WalkDir::new(&self.root).follow_links(true);
        let mut walk = walk.min_depth(1).max_depth(MAX_DEPTH).into_iter();
        while let Some(entry) = walk.next().filter(|_| files.len() + notes.len() < limit) {
            let (name, why) = match entry {
                Ok(entry) => {
                    let (name, kind) = (name_of(entry.path()), entry.file_type());
                    let escapes = entry.path_is_symlink() && self.resolve(entry.path()).is_none();
                    if kind.is_dir() && (escapes || is_hidden(&name)) {
                        walk.skip_current_dir();
                    }
                    let why = match name.parse::<FilePath>() {
                        _ if escapes => "it is a link to outside the title; copy it in".into(),
                        _ if kind.is_dir() || is_hidden(&name) => continue,
                        _ if !kind.is_file() => "it is not a plain file".into(),
                        Ok(path) => {
                            files.push(path);
                            continue;
                        }
                        Err(why) => why.to_string(),
                    };
                    (name, why)
                }
                Err(error) => {
                    let why = error.io_error().map(io::Error::to_string);
                    let name = name_of(error.path().unwrap_or(&self.root));
                    (name, why.unwrap_or("it is a loop of links".into()))
                }
            };
            notes.extend((!is_hidden(&name)).then(|| format!("{name:?} was left out: {why}")));
        }
        files.sort_unstable();
        notes.sort_unstable();
        (files, notes)
    }

    /// Where `path` leads, if that is inside.
    fn resolve(&self, path: &Path) -> Option<PathBuf> {
        let real = self.root.join(path).canonicalize().ok()?;
        real.starts_with(&self.root).then_some(real)
    }

    fn locate(&self, path: &FilePath) -> Option<PathBuf> {
        let path = path.as_str();
        let real = self.resolve(path.as_ref()).or_else(|| {
            let latin1: Result<Vec<_>, _> = path.chars().map(u8::try_from).collect();
            self.resolve(OsStr::from_bytes(&latin1.ok()?).as_ref())
        })?;
        (real.is_file() && (self.around_manifest || !is_hidden(path))).then_some(real)
    }
}

impl Files for Folder {
    fn size(&self, path: &FilePath) -> Option<u64> {
        Some(self.locate(path)?.metadata().ok()?.len())
    }

    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>> {
        let file = std::fs::File::open(self.locate(path).ok_or(io::ErrorKind::NotFound)?)?;
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        file.read_exact_at(&mut bytes, range.start)?;
        Ok(bytes)
    }

    fn paths(&self) -> Vec<FilePath> {
        self.list().0
    }
}
