//! A title's files in a tar archive. It is indexed where it lies, and never unpacked.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;

use tar::EntryType;

use super::names::{is_hidden, name_as_text};
use crate::catalog::{MAX_FILES, TooManyFiles};
use crate::manifest::{FilePath, Files};
use crate::package::error::{ArchiveError, EntryError, Error};

/// The most bytes of long names and other headers before one entry.
const MAX_HEADER_BYTES: usize = 64 << 10;

/// The longest chain of links that is followed.
const MAX_LINKS: usize = 8;

/// How other kinds of archive start.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"\x1f\x8b", "gzip"),
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"PK\x03\x04", "zip"),
];

pub struct Archive {
    file: File,
    /// Where in it each file's bytes are.
    files: BTreeMap<FilePath, Range<u64>>,
}

enum Entry {
    Bytes(Range<u64>),
    /// To this path, or to outside the archive.
    Link(Option<String>),
}

impl Archive {
    /// Links to files within it are followed, and others refused.
    pub fn index(file: File) -> Result<Self, Error> {
        let entries = read_entries(&file)?;
        let mut files = BTreeMap::new();
        for (path, entry) in &entries {
            let refused = |why| refusal(path.as_str(), why);
            let mut parents = path.as_str().match_indices('/');
            if parents.any(|(end, _)| entries.contains_key(&path.as_str()[..end])) {
                return Err(refused(EntryError::InsideFile));
            }
            let chain = std::iter::successors(Some(entry), |entry| match entry {
                Entry::Link(target) => entries.get(target.as_deref()?),
                Entry::Bytes(_) => None,
            });
            match chain.take(MAX_LINKS + 1).last() {
                Some(Entry::Bytes(range)) => drop(files.insert(path.clone(), range.clone())),
                _ if is_hidden(path.as_str()) => {}
                _ => {
                    return Err(refused(EntryError::BrokenLink));
                }
            }
        }
        while let Some(inner) = strip_wrapping_folder(&files) {
            files = inner;
        }
        Ok(Self { file, files })
    }
}

impl Files for Archive {
    fn size(&self, path: &FilePath) -> Option<u64> {
        self.files.get(path).map(|range| range.end - range.start)
    }

    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>> {
        let whole = self.files.get(path);
        let whole = whole.filter(|whole| range.end <= whole.end - whole.start);
        let start = whole.ok_or(io::ErrorKind::UnexpectedEof)?.start + range.start;
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        self.file.read_exact_at(&mut bytes, start)?;
        Ok(bytes)
    }

    fn paths(&self) -> Vec<FilePath> {
        self.files.keys().cloned().collect()
    }
}

/// Of two entries with one name the later counts, as when tar unpacks them.
fn read_entries(mut file: &File) -> Result<BTreeMap<FilePath, Entry>, Error> {
    let broken = move |error| not_tar(file, error);
    let text = |bytes: &[u8]| name_as_text(OsStr::from_bytes(bytes));
    file.rewind().map_err(broken)?;
    let (allowance, mut entries) = (&Cell::new(MAX_HEADER_BYTES), BTreeMap::new());
    let mut archive = tar::Archive::new(HeaderReader { file, allowance });
    for (count, entry) in archive.entries_with_seek().map_err(broken)?.enumerate() {
        if count == MAX_FILES {
            return Err(TooManyFiles.into());
        }
        allowance.set(MAX_HEADER_BYTES);
        let entry = entry.map_err(broken)?;
        let (kind, name) = (entry.header().entry_type(), text(&entry.path_bytes()));
        if kind.is_dir() || kind.is_pax_global_extensions() {
            continue;
        }
        let refused = |why| refusal(&name, why);
        let path: FilePath = resolve_name("", &name)
            .filter(|_| !name.split('/').any(|part| part == ".."))
            .ok_or_else(|| refused(EntryError::OutsideTitle))?
            .parse()
            .map_err(|why| refused(EntryError::BadName(why)))?;
        let (folder, _) = path.as_str().rsplit_once('/').unwrap_or_default();
        let target = text(&entry.link_name_bytes().unwrap_or_default());
        let entry = match kind {
            EntryType::Regular | EntryType::Continuous => {
                let start = entry.raw_file_position();
                Entry::Bytes(start..start.saturating_add(entry.size()))
            }
            // GNU tar writes a file that it is given twice as a link to itself.
            EntryType::Link if resolve_name("", &target).as_deref() == Some(path.as_str()) => {
                continue;
            }
            EntryType::Link => Entry::Link(resolve_name("", &target)),
            EntryType::Symlink => Entry::Link(resolve_name(folder, &target)),
            _ if is_hidden(path.as_str()) => continue,
            _ => {
                return Err(refused(EntryError::NotPlainFile));
            }
        };
        entries.insert(path, entry);
    }
    Ok(entries)
}

/// An archive as the tar crate walks it, reading headers and seeking past all else.
struct HeaderReader<'a> {
    file: &'a File,
    /// The bytes that may still be read for this entry. The crate holds long names in memory.
    allowance: &'a Cell<usize>,
}

impl Read for HeaderReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(buffer)?;
        let cause = match self.allowance.get().checked_sub(read) {
            // A whole archive ends in a block of zeros, where the walk stops. Without this, one cut
            // between two entries would pass for whole.
            _ if read == 0 && !buffer.is_empty() => "it is cut short".into(),
            None => format!("an entry's headers are over {} KiB", MAX_HEADER_BYTES >> 10),
            Some(left) => {
                self.allowance.set(left);
                return Ok(read);
            }
        };
        Err(io::Error::new(io::ErrorKind::InvalidData, cause))
    }
}

impl Seek for HeaderReader<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}

/// Explains why the tar crate failed with `error` to read `file`.
fn not_tar(file: &File, error: io::Error) -> Error {
    // If this read fails, `start` stays zeros and matches no signature.
    let mut start = [0; 8];
    let _ = file.read_at(&mut start, 0);

    let cause = match SIGNATURES.iter().find(|(signature, _)| start.starts_with(signature)) {
        Some((_, format)) => ArchiveError::Compressed(format),
        None if error.kind() == io::ErrorKind::InvalidData => ArchiveError::InvalidData(error),
        // The crate's own errors quote whatever bytes they met, so they are not passed on.
        None => ArchiveError::UnreadableHeader,
    };
    Error::Archive(cause)
}

fn refusal(name: &str, cause: EntryError) -> Error {
    Error::ArchiveEntry { name: name.to_owned(), cause }
}

/// `name` as seen from `folder`, unless that is outside the archive.
fn resolve_name(folder: &str, name: &str) -> Option<String> {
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

/// What is inside the one folder that holds everything, if there is one: `tar c film` makes it.
fn strip_wrapping_folder(
    files: &BTreeMap<FilePath, Range<u64>>,
) -> Option<BTreeMap<FilePath, Range<u64>>> {
    let shown = files.keys().filter(|path| !is_hidden(path.as_str()));
    let mut tops = shown.map(|path| Some(path.as_str().split_once('/')?.0));
    let top = tops.next()??;
    let inner = files.iter().filter_map(|(path, range)| {
        let path = path.as_str().strip_prefix(top)?.strip_prefix('/')?;
        Some((path.parse().ok()?, range.clone()))
    });
    tops.all(|other| other == Some(top)).then(|| inner.collect())
}
