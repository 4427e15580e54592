//! A title's files in a tar archive. They are read in place, and never unpacked.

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

/// How many bytes of headers, long names included, one entry may have.
const MAX_HEADER_BYTES: usize = 64 << 10;

/// The longest chain of links that is followed.
const MAX_LINKS: usize = 8;

/// The first bytes of the compressed formats that are often sent by mistake, with their names.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"\x1f\x8b", "gzip"),
    (b"BZh", "bzip2"),
    (b"\xfd7zXZ", "xz"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"PK\x03\x04", "zip"),
];

/// The byte range in an archive of each of its files.
type FileRanges = BTreeMap<FilePath, Range<u64>>;

/// A tar archive that a title's files are read from.
pub struct Archive {
    file: File,
    files: FileRanges,
}

/// An entry of an archive, before links are followed.
enum Entry {
    /// A plain file, at this byte range of the archive.
    Bytes(Range<u64>),
    /// A link, with the path of its target. `None` if the target is outside the archive.
    Link(Option<String>),
}

impl Archive {
    /// Finds the files in an archive. Links to files in it are followed, and other links refused.
    pub fn index(file: File) -> Result<Self, Error> {
        let entries = read_entries(&file)?;

        let mut files = FileRanges::new();
        for (path, entry) in &entries {
            let name = path.as_str();
            let mut parents = name.match_indices('/').map(|(end, _)| &name[..end]);
            if parents.any(|parent| entries.contains_key(parent)) {
                return Err(refusal(name, EntryError::InsideFile));
            }
            if let Some(range) = follow_links(&entries, entry) {
                files.insert(path.clone(), range);
            } else if !is_hidden(name) {
                return Err(refusal(name, EntryError::BrokenLink));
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
        let Some(whole) = self.files.get(path).filter(|whole| range.end <= whole.end - whole.start)
        else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let mut bytes = vec![0; range.end.saturating_sub(range.start) as usize];
        self.file.read_exact_at(&mut bytes, whole.start + range.start)?;
        Ok(bytes)
    }

    fn paths(&self) -> Vec<FilePath> {
        self.files.keys().cloned().collect()
    }
}

/// The bytes that `entry` stands for, if at most [`MAX_LINKS`] links lead from it to a plain file.
fn follow_links<'a>(
    entries: &'a BTreeMap<FilePath, Entry>,
    mut entry: &'a Entry,
) -> Option<Range<u64>> {
    for _ in 0..=MAX_LINKS {
        match entry {
            Entry::Bytes(range) => return Some(range.clone()),
            Entry::Link(target) => entry = entries.get(target.as_deref()?)?,
        }
    }
    None
}

/// Reads all the headers of an archive. Of two entries with the same name the later one counts, as
/// it does when tar unpacks them.
fn read_entries(mut file: &File) -> Result<BTreeMap<FilePath, Entry>, Error> {
    let broken = move |error| not_tar(file, error);
    file.rewind().map_err(broken)?;
    let allowance = Cell::new(MAX_HEADER_BYTES);
    let mut archive = tar::Archive::new(HeaderReader { file, allowance: &allowance });

    let mut entries = BTreeMap::new();
    for (count, raw) in archive.entries_with_seek().map_err(broken)?.enumerate() {
        if count == MAX_FILES {
            return Err(TooManyFiles.into());
        }
        allowance.set(MAX_HEADER_BYTES);
        if let Some((path, entry)) = parse_entry(&raw.map_err(broken)?)? {
            entries.insert(path, entry);
        }
    }
    Ok(entries)
}

/// Checks one entry's name and type. `None` for an entry that is ignored, such as a folder.
fn parse_entry(raw: &tar::Entry<HeaderReader>) -> Result<Option<(FilePath, Entry)>, Error> {
    let kind = raw.header().entry_type();
    if kind.is_dir() || kind.is_pax_global_extensions() {
        return Ok(None);
    }

    let name = name_as_text(OsStr::from_bytes(&raw.path_bytes()));
    let climbs = name.split('/').any(|part| part == "..");
    let Some(resolved) = resolve_name("", &name).filter(|_| !climbs) else {
        return Err(refusal(&name, EntryError::OutsideTitle));
    };
    let path: FilePath =
        resolved.parse().map_err(|invalid| refusal(&name, EntryError::BadName(invalid)))?;

    let target = name_as_text(OsStr::from_bytes(&raw.link_name_bytes().unwrap_or_default()));
    let entry = match kind {
        EntryType::Regular | EntryType::Continuous => {
            let start = raw.raw_file_position();
            Entry::Bytes(start..start.saturating_add(raw.size()))
        }
        // A hard link's target is relative to the top of the archive.
        EntryType::Link => {
            let target = resolve_name("", &target);
            // GNU tar writes a file that it is given twice as a link to itself.
            if target.as_deref() == Some(path.as_str()) {
                return Ok(None);
            }
            Entry::Link(target)
        }
        // A symbolic link's target is relative to the link's own folder.
        EntryType::Symlink => {
            let (folder, _) = path.as_str().rsplit_once('/').unwrap_or_default();
            Entry::Link(resolve_name(folder, &target))
        }
        _ if is_hidden(path.as_str()) => return Ok(None),
        _ => return Err(refusal(&name, EntryError::NotPlainFile)),
    };
    Ok(Some((path, entry)))
}

/// The archive as it is given to the tar crate, which reads the headers and seeks past the rest.
/// It fails a read if the archive is cut short or an entry's headers are too long.
struct HeaderReader<'a> {
    file: &'a File,
    /// How many more bytes may be read for this entry. The crate holds a long name in memory whole,
    /// so without a limit an archive could fill the memory.
    allowance: &'a Cell<usize>,
}

impl Read for HeaderReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read(buffer)?;
        // A whole archive ends in a block of zeros, and the crate stops there without reaching the
        // end of the file. Without this check, an archive cut between two entries would look whole.
        if read == 0 && !buffer.is_empty() {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is cut short"));
        }

        let Some(left) = self.allowance.get().checked_sub(read) else {
            let cause = format!("an entry's headers are over {} KiB", MAX_HEADER_BYTES >> 10);
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        };
        self.allowance.set(left);
        Ok(read)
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

/// Joins `name` to `folder`, and removes `.` and `..`. `None` if the result is outside the archive.
fn resolve_name(folder: &str, name: &str) -> Option<String> {
    if name.starts_with('/') {
        return None;
    }
    let mut parts = Vec::new();
    for part in folder.split('/').chain(name.split('/')) {
        match part {
            "" | "." => {}
            ".." => {
                parts.pop()?;
            }
            _ => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

/// If one folder holds every file that is not hidden, returns its contents with the folder taken
/// off their paths. `tar c film` makes such an archive.
fn strip_wrapping_folder(files: &FileRanges) -> Option<FileRanges> {
    let mut visible = files.keys().map(FilePath::as_str).filter(|path| !is_hidden(path));
    let (folder, _) = visible.next()?.split_once('/')?;
    let prefix = format!("{folder}/");
    if !visible.all(|path| path.starts_with(&prefix)) {
        return None;
    }

    let mut inner = FileRanges::new();
    for (path, range) in files {
        if let Some(rest) = path.as_str().strip_prefix(&prefix)
            && let Ok(path) = rest.parse()
        {
            inner.insert(path, range.clone());
        }
    }
    Some(inner)
}
