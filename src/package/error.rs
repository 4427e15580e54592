//! Why some files cannot become a title.

use std::io;
use std::path::PathBuf;

use crate::catalog::TooManyFiles;
use crate::manifest::{self, FilePath, InvalidPath};

/// What is wrong with a title's source. Sending the same source again will not help.
///
/// Each message includes its cause. No cause is also a `source`, which would print it twice.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot open {}: {cause}", path.display())]
    OpenFolder { path: PathBuf, cause: io::Error },
    /// The manifest that was given by its own path cannot be found.
    #[error("{0}")]
    OpenManifest(io::Error),
    /// The manifest that was given by its own path has a name that a title cannot hold.
    #[error("{0}")]
    ManifestName(InvalidPath),
    #[error("cannot read {path}: {cause}")]
    ReadFile { path: FilePath, cause: io::Error },
    #[error("there is no manifest (.m3u8 or .mpd) at the top of the title; put one there")]
    NoManifest,
    /// The only manifests are in subfolders. This is the first of them.
    #[error(
        "there is no manifest (.m3u8 or .mpd) at the top of the title; \
         add the folder that holds {0} instead"
    )]
    ManifestInSubfolder(FilePath),
    #[error(transparent)]
    Manifest(#[from] manifest::Error),
    /// A manifest needs a file that is hidden, and so is not part of the title.
    #[error("{0}; it is there, but hidden: rename it, or add the manifest by its own path")]
    HiddenFile(manifest::Error),
    /// Another error, with notes on the files that were left out, which may explain it.
    #[error("{error}; {}", notes.join("; "))]
    WithNotes { error: Box<Error>, notes: Vec<String> },
    #[error(
        "the body is not a whole, plain tar archive: {0}; send what `tar -c -C FOLDER .` writes"
    )]
    Archive(ArchiveError),
    #[error("the tar entry {name:?} {cause}")]
    ArchiveEntry { name: String, cause: EntryError },
    #[error(transparent)]
    TooManyFiles(#[from] TooManyFiles),
}

/// Why a file cannot be read as a tar archive.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    /// It starts with the signature of the named format.
    #[error("it is compressed with {0}")]
    Compressed(&'static str),
    /// It is cut short, or an entry's headers are too long.
    #[error("{0}")]
    InvalidData(io::Error),
    #[error("a header is unreadable")]
    UnreadableHeader,
}

/// Why one entry of a tar archive is refused. Each message follows the entry's name.
#[derive(Debug, thiserror::Error)]
pub enum EntryError {
    #[error("is inside another that is not a folder; rename one")]
    InsideFile,
    #[error("is a link to no file in the archive; use tar --dereference")]
    BrokenLink,
    #[error("leads outside the title; make the archive inside its folder")]
    OutsideTitle,
    #[error("has a bad name: {0}")]
    BadName(InvalidPath),
    #[error("is not a plain file; leave it out, and do not use --sparse")]
    NotPlainFile,
}
