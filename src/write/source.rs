//! The files that a title is made from: those under a folder, or those in a tar archive.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, BufReader, Seek};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use tar::EntryType;
use walkdir::WalkDir;

use super::Error;
use crate::manifest::{FilePath, Files};

/// The most files in a title.
pub const MAX_FILES: usize = 2_000_000;

/// Deeper than any path of legal length can go.
const MAX_DEPTH: usize = 64;

/// How many files around a lone manifest are considered when it names one that is not there.
const MAX_NEIGHBOURS: usize = 100_000;

/// The most bytes of long names and other extended headers before one tar entry.
const MAX_TAR_HEADER_BYTES: u64 = 64 << 10;

/// Where a title's files are. Nothing outside it can be reached through it.
pub enum Source {
    /// Under this folder, whose own path has no links in it. Hidden files count only if `hidden`.
    Folder { root: PathBuf, hidden: bool },
    /// At these ranges of an archive.
    Archive {
        file: fs::File,
        entries: BTreeMap<FilePath, Range<u64>>,
    },
}

/// Whether a file is hidden, or in a hidden folder.
pub fn is_hidden(path: &str) -> bool {
    path.split('/')
        .any(|part| part.starts_with('.') || part == "__MACOSX")
}

impl Source {
    /// Indexes a tar archive. Links are followed within it, and refused if they lead out.
    pub fn archive(mut file: fs::File) -> Result<Self, Error> {
        let broken = |error: io::Error| {
            Error::Invalid(format!(
                "the body is not a whole, uncompressed tar archive: {}",
                error.to_string().escape_debug()
            ))
        };
        let len = file
            .metadata()
            .and_then(|about| file.rewind().map(|()| about.len()))
            .map_err(broken)?;
        check_headers(&file, len)
            .and_then(|()| file.rewind())
            .map_err(broken)?;

        let (mut entries, mut links) = (BTreeMap::new(), Vec::new());
        let mut archive = tar::Archive::new(BufReader::new(&file));
        for (count, entry) in archive.entries_with_seek().map_err(broken)?.enumerate() {
            if count == MAX_FILES {
                return Err(too_many_files());
            }
            let entry = entry.map_err(broken)?;
            let (kind, name) = (entry.header().entry_type(), decode(&entry.path_bytes()));
            if kind.is_dir() || kind.is_pax_global_extensions() {
                continue;
            }
            let refused = |why: &str| Error::Invalid(format!("the tar entry {name:?} {why}"));
            let path = within("", &name).filter(|_| !name.split('/').any(|part| part == ".."));
            let path = path.ok_or_else(|| {
                refused("leads outside the title; make the archive inside its folder")
            })?;
            let path: FilePath = path
                .parse()
                .map_err(|why| refused(&format!("has a bad name: {why}")))?;
            let target = decode(&entry.link_name_bytes().unwrap_or_default());
            match kind {
                EntryType::Regular | EntryType::Continuous => {
                    let start = entry.raw_file_position();
                    let end = start.checked_add(entry.size()).filter(|&end| end <= len);
                    entries.insert(
                        path,
                        start
                            ..end.ok_or_else(|| refused("is cut short; send the whole archive"))?,
                    );
                }
                EntryType::Link => links.push((within("", &target), path)),
                EntryType::Symlink => links.push((
                    within(
                        path.as_str().rsplit_once('/').unwrap_or_default().0,
                        &target,
                    ),
                    path,
                )),
                _ => {
                    return Err(refused(
                        "is not a plain file; leave it out, and do not use --sparse",
                    ));
                }
            }
        }
        for (target, path) in links {
            let Some(range) = target.and_then(|target| entries.get(target.as_str()).cloned())
            else {
                return Err(Error::Invalid(format!(
                    "the tar entry {:?} is a link to no file in the archive; use tar --dereference",
                    path.as_str()
                )));
            };
            entries.insert(path, range);
        }
        drop(archive);
        Ok(Self::Archive {
            file,
            entries: without_wrapper(entries),
        })
    }

    /// Every file, and a line about each thing that was left out.
    pub fn list(&self, limit: usize) -> (Vec<FilePath>, Vec<String>) {
        let root = match self {
            Self::Archive { entries, .. } => {
                return (entries.keys().cloned().collect(), Vec::new());
            }
            Self::Folder { root, .. } => root,
        };
        let (mut files, mut notes) = (Vec::new(), Vec::new());
        let name = |path: &Path| {
            decode(
                path.strip_prefix(root)
                    .unwrap_or(path)
                    .as_os_str()
                    .as_bytes(),
            )
        };
        let mut walk = WalkDir::new(root)
            .follow_links(true)
            .min_depth(1)
            .max_depth(MAX_DEPTH)
            .into_iter();
        while let Some(entry) = walk.next().filter(|_| files.len() + notes.len() < limit) {
            let entry = match entry {
                Ok(entry) => entry,
                Err(error) => {
                    let name = name(error.path().unwrap_or(root));
                    let why = error
                        .io_error()
                        .map_or("it is a loop of links".into(), io::Error::to_string);
                    notes.extend(
                        (!is_hidden(&name)).then(|| format!("{name:?} was left out: {why}")),
                    );
                    continue;
                }
            };
            let name = name(entry.path());
            let escapes = entry.path_is_symlink()
                && !entry
                    .path()
                    .canonicalize()
                    .is_ok_and(|real| real.starts_with(root));
            if escapes && !is_hidden(&name) {
                notes.push(format!(
                    "{name:?} was left out: it is a link to outside the title; copy the file in"
                ));
            }
            match (escapes || is_hidden(&name), entry.file_type()) {
                (true, kind) if kind.is_dir() => walk.skip_current_dir(),
                (false, kind) if kind.is_file() => match name.parse() {
                    Ok(path) => files.push(path),
                    Err(why) => notes.push(format!("{name:?} was left out: {why}")),
                },
                _ => {}
            }
        }
        files.sort_unstable();
        (files, notes)
    }

    /// The plain file at `path`, if it is under the root once its links are followed.
    fn locate(root: &Path, hidden: bool, path: &FilePath) -> Option<PathBuf> {
        let latin1 = || {
            path.as_str()
                .chars()
                .map(u8::try_from)
                .collect::<Result<Vec<_>, _>>()
                .ok()
        };
        let real = root.join(path.as_str()).canonicalize().ok();
        let real = real.or_else(|| {
            root.join(std::ffi::OsStr::from_bytes(&latin1()?))
                .canonicalize()
                .ok()
        })?;
        (real.starts_with(root) && real.is_file() && (hidden || !is_hidden(path.as_str())))
            .then_some(real)
    }
}

impl Files for Source {
    fn size(&self, path: &FilePath) -> Option<u64> {
        match self {
            Self::Folder { root, hidden } => {
                Some(Self::locate(root, *hidden, path)?.metadata().ok()?.len())
            }
            Self::Archive { entries, .. } => entries.get(path).map(|range| range.end - range.start),
        }
    }

    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        match self {
            Self::Folder { root, hidden } => {
                let real = Self::locate(root, *hidden, path).ok_or(io::ErrorKind::NotFound)?;
                fs::File::open(real)?.read_exact_at(&mut bytes, range.start)?;
            }
            Self::Archive { file, entries } => {
                let entry = entries
                    .get(path)
                    .filter(|entry| range.end <= entry.end - entry.start);
                file.read_exact_at(
                    &mut bytes,
                    entry.ok_or(io::ErrorKind::UnexpectedEof)?.start + range.start,
                )?;
            }
        }
        Ok(bytes)
    }

    fn paths(&self) -> Vec<FilePath> {
        self.list(if matches!(self, Self::Folder { hidden: true, .. }) {
            MAX_NEIGHBOURS
        } else {
            MAX_FILES
        })
        .0
    }
}

pub fn too_many_files() -> Error {
    Error::TooLarge(format!("a title has at most {MAX_FILES} files; split it"))
}

/// Refuses an archive that has no end, as one cut between two entries would pass for whole, and
/// extended headers so long that reading them would be a burden.
fn check_headers(file: &fs::File, len: u64) -> io::Result<()> {
    let mut end = 0;
    for entry in tar::Archive::new(BufReader::new(file))
        .entries_with_seek()?
        .raw(true)
    {
        let entry = entry?;
        let kind = entry.header().entry_type();
        let extends =
            kind.is_gnu_longname() || kind.is_gnu_longlink() || kind.is_pax_local_extensions();
        if extends && entry.size() > MAX_TAR_HEADER_BYTES {
            return Err(io::Error::other(format!(
                "an extended header is over {MAX_TAR_HEADER_BYTES} bytes"
            )));
        }
        end = entry.raw_file_position().saturating_add(entry.size());
    }
    if end.saturating_add(512) > len {
        Err(io::Error::other("it is cut short"))
    } else {
        Ok(())
    }
}

/// A file name's bytes as text: UTF-8, or failing that Latin-1, as manifests are read.
fn decode(name: &[u8]) -> String {
    str::from_utf8(name).map_or_else(
        |_| name.iter().copied().map(char::from).collect(),
        Into::into,
    )
}

/// `name` as seen from `folder`, unless that is outside the title.
fn within(folder: &str, name: &str) -> Option<String> {
    let mut parts = Vec::new();
    for part in folder.split('/').chain(name.split('/')) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            _ => parts.push(part),
        }
    }
    (!name.starts_with('/')).then(|| parts.join("/"))
}

/// `tar c film` puts everything in one folder, which is not a part of the title.
fn without_wrapper(entries: BTreeMap<FilePath, Range<u64>>) -> BTreeMap<FilePath, Range<u64>> {
    let mut tops = entries
        .keys()
        .filter(|path| !is_hidden(path.as_str()))
        .map(|path| Some(path.as_str().split_once('/')?.0));
    let Some(top) = tops
        .next()
        .flatten()
        .filter(|&top| tops.all(|other| other == Some(top)))
    else {
        return entries;
    };
    let inner = |(path, range): (&FilePath, &Range<u64>)| {
        Some((
            path.as_str()
                .strip_prefix(top)?
                .strip_prefix('/')?
                .parse()
                .ok()?,
            range.clone(),
        ))
    };
    without_wrapper(entries.iter().filter_map(inner).collect())
}
