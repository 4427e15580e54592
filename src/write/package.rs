//! A title that has been read and found sound, but is not in the store yet. All of this blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::ops::Range;
use std::path::Path;

use super::source::{MAX_FILES, Source, is_hidden, too_many_files};
use super::{Error, Meter};
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{About, Edit, File, Piece, TrackEdit};
use crate::manifest::{self, FilePath, Files, Presentation};

/// The most notes on files left out that are kept.
const MAX_NOTES: usize = 20;

/// A title's files, with the order that its manifests give them.
pub struct Package {
    source: Source,
    files: BTreeMap<FilePath, u64>,
    presentation: Presentation,
    /// See [`About::recipe`].
    pub recipe: Option<String>,
}

impl Package {
    /// All the files of a folder but the hidden ones.
    pub fn from_folder(folder: &Path) -> Result<Self, Error> {
        Self::from_all(Source::Folder {
            root: real(folder)?,
            hidden: false,
        })
    }

    /// All the files of a tar archive but the hidden ones.
    pub fn from_archive(file: std::fs::File) -> Result<Self, Error> {
        Self::from_all(Source::archive(file)?)
    }

    /// A manifest and only what it refers to, since it may lie among private files.
    pub fn from_manifest(manifest: &Path) -> Result<Self, Error> {
        let folder = manifest
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty());
        let name = manifest.file_name().unwrap_or_default().to_string_lossy();
        let entry = name
            .parse()
            .map_err(|why| Error::Invalid(format!("{name:?}: {why}")))?;
        let source = Source::Folder {
            root: real(folder.unwrap_or(Path::new(".")))?,
            hidden: true,
        };
        let presentation = manifest::survey(&[entry], &source)?;
        Self::new(source, Vec::new(), presentation)
    }

    fn from_all(source: Source) -> Result<Self, Error> {
        let (mut paths, mut notes) = source.list(MAX_FILES + 1);
        paths.retain(|path| !is_hidden(path.as_str()));
        notes.truncate(MAX_NOTES);
        let is_entry =
            |path: &&FilePath| manifest::is_manifest(path) && !path.as_str().contains('/');
        let entries: Vec<_> = paths.iter().filter(is_entry).cloned().collect();
        if entries.is_empty() {
            return Err(Error::Invalid(
                "there is no manifest (.m3u8 or .mpd) at the top of the title".into(),
            ));
        }
        let mut presentation = manifest::survey(&entries, &source).map_err(|error| {
            // What was left out may be just what is missing.
            Error::Invalid(
                [error.to_string()]
                    .iter()
                    .chain(&notes)
                    .cloned()
                    .collect::<Vec<_>>()
                    .join("; "),
            )
        })?;
        presentation.warnings.append(&mut notes);
        Self::new(source, paths, presentation)
    }

    fn new(
        source: Source,
        mut paths: Vec<FilePath>,
        presentation: Presentation,
    ) -> Result<Self, Error> {
        paths.extend(presentation.named.iter().cloned());
        let paths = BTreeSet::from_iter(paths);
        if paths.len() > MAX_FILES {
            return Err(too_many_files());
        }
        let sized = |path: FilePath| match source.size(&path) {
            Some(size) => Ok((path, size)),
            None => Err(unreadable(&path, &io::ErrorKind::NotFound.into())),
        };
        let files = paths.into_iter().map(sized).collect::<Result<_, _>>()?;
        Ok(Self {
            source,
            files,
            presentation,
            recipe: None,
        })
    }

    pub fn bytes(&self) -> u64 {
        self.files.values().sum()
    }

    /// How many files no manifest names.
    pub fn unnamed(&self) -> usize {
        self.files.len() - self.presentation.named.len()
    }

    pub fn warnings(&self) -> &[String] {
        &self.presentation.warnings
    }

    pub fn warn(&mut self, warnings: impl IntoIterator<Item = String>) {
        self.presentation.warnings.extend(warnings);
    }

    /// Writes the files as a tar archive.
    pub fn write_tar(&self, out: impl Write, meter: &Meter) -> io::Result<()> {
        meter.start("sending", self.bytes());
        // Not a `Builder` to the end: dropping one finishes the archive, even after an error.
        let mut builder = std::mem::ManuallyDrop::new(tar::Builder::new(out));
        for (path, &size) in &self.files {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o644);
            let reader = FileReader {
                package: self,
                path,
                left: 0..size,
                meter,
            };
            builder.append_data(
                &mut header,
                path.as_str(),
                io::BufReader::with_capacity(1 << 20, reader),
            )?;
        }
        builder.finish()?;
        builder.get_mut().flush()
    }

    /// Cuts the files into pieces and hashes them. Nobody holds the pieces yet.
    pub(super) fn describe(&self, meter: &Meter) -> Result<Edit, Error> {
        let Presentation {
            tracks,
            manifests,
            warnings,
            aliases,
            live,
            ..
        } = &self.presentation;
        // Cutting at the ends of every segment gives each piece one place in each track.
        let mut cuts: BTreeMap<&FilePath, BTreeSet<u64>> = BTreeMap::new();
        for segment in tracks
            .iter()
            .flat_map(|track| &track.segments)
            .filter(|segment| !segment.gap)
        {
            for span in [Some(&segment.span), segment.init.as_deref()]
                .into_iter()
                .flatten()
            {
                if let Some(range) = &span.range {
                    cuts.entry(&span.path)
                        .or_default()
                        .extend([range.start, range.end]);
                }
            }
        }
        meter.start("reading", self.bytes());
        let mut files = Vec::with_capacity(self.files.len());
        for (path, &size) in &self.files {
            let (mut pieces, mut start) = (Vec::new(), 0);
            for cut in cuts.remove(path).into_iter().flatten().chain([size]) {
                while start < cut.min(size) {
                    let end = cut.min(size).min(start + MAX_OBJECT_BYTES as u64);
                    pieces.push(Piece::of(&self.read(path, start..end)?));
                    meter.advance(end - std::mem::replace(&mut start, end));
                }
            }
            let mut file = File::new(pieces);
            file.live_ms = live
                .iter()
                .find(|(live, _)| live == path)
                .map(|(_, segment)| segment.as_millis() as u32);
            files.push((path.clone(), file));
        }
        let about = About {
            manifests: manifests.clone(),
            warnings: warnings.clone(),
            aliases: aliases.iter().cloned().collect(),
            recipe: self.recipe.clone(),
        };
        let tracks = tracks
            .iter()
            .map(|track| TrackEdit::new(&track.id, 0, None, track.segments.iter().cloned()));
        Ok(Edit {
            files,
            tracks: tracks.collect(),
            about: Some(about.into()),
            ..Edit::default()
        })
    }

    pub(super) fn read(&self, path: &FilePath, range: Range<u64>) -> Result<Vec<u8>, Error> {
        self.source
            .read(path, range)
            .map_err(|error| unreadable(path, &error))
    }
}

struct FileReader<'a> {
    package: &'a Package,
    path: &'a FilePath,
    left: Range<u64>,
    meter: &'a Meter,
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let end = self.left.end.min(self.left.start + buffer.len() as u64);
        let range = std::mem::replace(&mut self.left.start, end)..end;
        let bytes = self
            .package
            .read(self.path, range)
            .map_err(io::Error::other)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.meter.advance(bytes.len() as u64);
        Ok(bytes.len())
    }
}

fn real(folder: &Path) -> Result<std::path::PathBuf, Error> {
    folder
        .canonicalize()
        .map_err(|error| Error::Invalid(format!("cannot open {}: {error}", folder.display())))
}

fn unreadable(path: &FilePath, error: &io::Error) -> Error {
    Error::Invalid(format!("cannot read {path}: {error}"))
}
