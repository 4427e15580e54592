//! A title that has been read and found sound, but is not in the store yet. All of this blocks.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::path::Path;

use super::Error;
use super::source::{Archive, Folder, is_hidden, name_as_text};
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{Edit, File, MAX_FILES, Piece, TitleMetadata, TooManyFiles, TrackEdit};
use crate::manifest::{self, FilePath, Files, Presentation};
use crate::write::ProgressMeter;

/// The most notes that are kept, and the length of each. Together they fit in a request's head.
const MAX_NOTES: usize = 20;
const MAX_NOTE_BYTES: usize = 400;

/// A title's files, with the order that its manifests give them.
pub struct Package {
    source: Source,
    pub(super) files: BTreeMap<FilePath, u64>,
    presentation: Presentation,
    notes: Vec<String>,
    /// See [`TitleMetadata::recipe`].
    pub recipe: Option<String>,
}

type Source = Box<dyn Files + Send + Sync>;

impl Package {
    /// All the files of a folder but the hidden ones.
    pub fn from_folder(path: &Path) -> Result<Self, Error> {
        let folder = Folder::whole(path)?;
        let (paths, notes) = folder.list();
        let entries = entries(&paths).map_err(|error| with_notes(error, &notes))?;
        let presentation = match manifest::survey(&entries, &folder) {
            Ok(presentation) => presentation,
            Err(error) if manifest::survey(&entries, &Folder::around_manifest(path)?).is_ok() => {
                return Err(Error::HiddenFile(error));
            }
            Err(error) => return Err(with_notes(error.into(), &notes)),
        };
        let mut package = Self::new(Box::new(folder), paths, presentation)?;
        package.warn(notes);
        Ok(package)
    }

    /// All the files of a tar archive, but hidden ones only if a manifest names them.
    pub fn from_archive(file: std::fs::File) -> Result<Self, Error> {
        let archive = Archive::index(file)?;
        let mut paths = archive.paths();
        paths.retain(|path| !is_hidden(path.as_str()));
        let presentation = manifest::survey(&entries(&paths)?, &archive)?;
        Self::new(Box::new(archive), paths, presentation)
    }

    /// A manifest and only what it refers to, since it may lie among private files. A link stands
    /// for the manifest that it leads to.
    pub fn from_manifest(path: &Path) -> Result<Self, Error> {
        let real = path.canonicalize().map_err(Error::OpenManifest)?;
        let name = name_as_text(real.file_name().unwrap_or_default());
        let entry = name.parse().map_err(Error::ManifestName)?;
        let folder = Folder::around_manifest(real.parent().unwrap_or(&real))?;
        let presentation = manifest::survey(&[entry], &folder)?;
        Self::new(Box::new(folder), Vec::new(), presentation)
    }

    fn new(
        source: Source,
        mut paths: Vec<FilePath>,
        presentation: Presentation,
    ) -> Result<Self, Error> {
        paths.extend(presentation.named.iter().cloned());
        let paths = BTreeSet::from_iter(paths);
        if paths.len() > MAX_FILES {
            return Err(TooManyFiles.into());
        }
        let sized = |path: FilePath| match source.size(&path) {
            Some(size) => Ok((path, size)),
            None => Err(unreadable(&path, io::ErrorKind::NotFound.into())),
        };
        let files = paths.into_iter().map(sized).collect::<Result<_, _>>()?;
        Ok(Self { source, files, presentation, notes: Vec::new(), recipe: None })
    }

    pub fn bytes(&self) -> u64 {
        self.files.values().sum()
    }

    /// How many files no manifest names.
    pub fn unnamed(&self) -> usize {
        self.files.len() - self.presentation.named.len()
    }

    pub fn warnings(&self) -> Vec<String> {
        [&self.presentation.warnings[..], &self.notes].concat()
    }

    /// The warnings that cannot be worked out again from the files, such as what was left out.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Adds to the [`notes`](Self::notes).
    pub fn warn(&mut self, notes: impl IntoIterator<Item = String>) {
        self.notes.extend(notes.into_iter().map(|mut note| {
            note.truncate(note.floor_char_boundary(MAX_NOTE_BYTES));
            note
        }));
        if self.notes.len() > MAX_NOTES {
            let more = self.notes.drain(MAX_NOTES - 1..).len();
            self.notes.push(format!("and {more} more"));
        }
    }

    /// Cuts the files into pieces and hashes them. Nobody holds the pieces yet.
    pub fn split_into_pieces(&self, meter: &ProgressMeter) -> Result<Edit, Error> {
        let Presentation { tracks, manifests, aliases, live, .. } = &self.presentation;
        // Cutting at the ends of every segment gives each piece one place in each track.
        let mut cuts: BTreeMap<&FilePath, BTreeSet<u64>> = BTreeMap::new();
        for segment in
            tracks.iter().flat_map(|track| &track.segments).filter(|segment| !segment.gap)
        {
            for span in [Some(&segment.span), segment.init.as_deref()].into_iter().flatten() {
                if let Some(range) = &span.range {
                    cuts.entry(&span.path).or_default().extend([range.start, range.end]);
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
        let about = TitleMetadata {
            manifests: manifests.clone(),
            warnings: self.warnings(),
            aliases: aliases.iter().cloned().collect(),
            recipe: self.recipe.clone(),
        };
        let tracks = tracks
            .iter()
            .map(|track| TrackEdit::new(&track.id, 0, None, track.segments.iter().cloned()));
        Ok(Edit { files, tracks: tracks.collect(), about: Some(about.into()), ..Edit::default() })
    }

    pub fn read(&self, path: &FilePath, range: Range<u64>) -> Result<Vec<u8>, Error> {
        self.source.read(path, range).map_err(|error| unreadable(path, error))
    }
}

/// The manifests at the top of a title.
fn entries(paths: &[FilePath]) -> Result<Vec<FilePath>, Error> {
    let manifests = paths.iter().filter(|path| manifest::is_manifest(path));
    let (deeper, top): (Vec<_>, _) =
        manifests.cloned().partition(|path| path.as_str().contains('/'));
    if top.is_empty() {
        return Err(deeper
            .into_iter()
            .next()
            .map_or(Error::NoManifest, Error::ManifestInSubfolder));
    }
    Ok(top)
}

/// Adds to `error` the notes on what was left out, since one of those files may be the missing one.
fn with_notes(error: Error, notes: &[String]) -> Error {
    if notes.is_empty() {
        return error;
    }
    let notes = notes.iter().take(MAX_NOTES).cloned().collect();
    Error::WithNotes { error: Box::new(error), notes }
}

fn unreadable(path: &FilePath, cause: io::Error) -> Error {
    Error::ReadFile { path: path.clone(), cause }
}
