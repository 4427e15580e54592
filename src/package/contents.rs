//! A title whose manifests have been read and checked, but which is not in the store yet.
//! Everything here does blocking I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::ops::Range;
use std::path::Path;

use super::Error;
use super::source::{Archive, Folder, FolderContents, is_hidden, name_as_text};
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{Edit, File, MAX_FILES, Piece, TitleMetadata, TooManyFiles, TrackEdit};
use crate::manifest::{self, FilePath, Files, Presentation};
use crate::write::ProgressMeter;

/// How many notes are kept. With [`MAX_NOTE_BYTES`], it lets them all fit in a request's headers.
const MAX_NOTES: usize = 20;

/// The length at which a note is cut off.
const MAX_NOTE_BYTES: usize = 400;

/// A title's files, with the order that its manifests give them.
pub struct Package {
    source: Source,
    /// The size in bytes of each file that belongs to the title.
    pub(super) files: BTreeMap<FilePath, u64>,
    /// What the manifests say: the tracks, and the files that they name.
    presentation: Presentation,
    /// See [`Self::notes`].
    notes: Vec<String>,
    /// See [`TitleMetadata::recipe`].
    pub recipe: Option<String>,
}

/// The folder or archive that the files are read from.
type Source = Box<dyn Files + Send + Sync>;

impl Package {
    /// Packages all the files of a folder, except the hidden ones.
    pub fn from_folder(path: &Path) -> Result<Self, Error> {
        let folder = Folder::whole(path)?;
        let FolderContents { files, notes } = folder.list();
        let manifests = top_level_manifests(&files).map_err(|error| with_notes(error, &notes))?;

        let presentation = match manifest::survey(&manifests, &folder) {
            Ok(presentation) => presentation,
            Err(error) => {
                // Try again with hidden files allowed, only to find out which error to give.
                let with_hidden = Folder::around_manifest(path)?;
                if manifest::survey(&manifests, &with_hidden).is_ok() {
                    return Err(Error::HiddenFile(error));
                }
                return Err(with_notes(error.into(), &notes));
            }
        };

        let mut package = Self::new(Box::new(folder), files, presentation)?;
        package.add_notes(notes);
        Ok(package)
    }

    /// Packages all the files of a tar archive. A hidden one is included only if a manifest names it.
    pub fn from_archive(file: std::fs::File) -> Result<Self, Error> {
        let archive = Archive::index(file)?;
        let mut paths = archive.paths();
        paths.retain(|path| !is_hidden(path.as_str()));

        let presentation = manifest::survey(&top_level_manifests(&paths)?, &archive)?;
        Self::new(Box::new(archive), paths, presentation)
    }

    /// Packages a manifest and only the files that it refers to, since it may lie among private
    /// files. If `path` is a link, the manifest is read where the link leads.
    pub fn from_manifest(path: &Path) -> Result<Self, Error> {
        let real = path.canonicalize().map_err(Error::OpenManifest)?;
        let name = name_as_text(real.file_name().unwrap_or_default());
        let manifest_path = name.parse().map_err(Error::ManifestName)?;

        let folder = Folder::around_manifest(real.parent().unwrap_or(&real))?;
        let presentation = manifest::survey(&[manifest_path], &folder)?;
        Self::new(Box::new(folder), Vec::new(), presentation)
    }

    /// A package of `paths` and of every file that `presentation` names.
    fn new(
        source: Source,
        paths: Vec<FilePath>,
        presentation: Presentation,
    ) -> Result<Self, Error> {
        let mut paths = BTreeSet::from_iter(paths);
        paths.extend(presentation.named.iter().cloned());
        if paths.len() > MAX_FILES {
            return Err(TooManyFiles.into());
        }

        let mut files = BTreeMap::new();
        for path in paths {
            let Some(size) = source.size(&path) else {
                return Err(unreadable(&path, io::ErrorKind::NotFound.into()));
            };
            files.insert(path, size);
        }
        Ok(Self { source, files, presentation, notes: Vec::new(), recipe: None })
    }

    /// The total size of the files.
    pub fn bytes(&self) -> u64 {
        self.files.values().sum()
    }

    /// The number of files that no manifest names.
    pub fn unreferenced_files(&self) -> usize {
        self.files.len() - self.presentation.named.len()
    }

    /// The warnings about the manifests, followed by the [`notes`](Self::notes).
    pub fn warnings(&self) -> Vec<String> {
        [&self.presentation.warnings[..], &self.notes].concat()
    }

    /// The warnings that cannot be worked out again from the files, such as what was left out.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// Adds to the [`notes`](Self::notes). Those past the limit are replaced by a count.
    pub fn add_notes(&mut self, notes: impl IntoIterator<Item = String>) {
        for mut note in notes {
            note.truncate(note.floor_char_boundary(MAX_NOTE_BYTES));
            self.notes.push(note);
        }
        if self.notes.len() > MAX_NOTES {
            let more = self.notes.drain(MAX_NOTES - 1..).len();
            self.notes.push(format!("and {more} more"));
        }
    }

    /// Cuts the files into pieces and hashes them. Returns the catalog edit that describes the whole
    /// title, in which no piece has a holder yet.
    pub fn split_into_pieces(&self, meter: &ProgressMeter) -> Result<Edit, Error> {
        let Presentation { tracks, manifests, aliases, live, .. } = &self.presentation;
        let mut boundaries = self.segment_boundaries();

        meter.start("reading", self.bytes());
        let mut files = Vec::with_capacity(self.files.len());
        for (path, &size) in &self.files {
            let cuts = boundaries.remove(path).unwrap_or_default();
            let mut file = File::new(self.split_file(path, size, cuts, meter)?);
            if let Some((_, segment_duration)) = live.iter().find(|(live, _)| live == path) {
                file.live_ms = Some(segment_duration.as_millis() as u32);
            }
            files.push((path.clone(), file));
        }

        let about = TitleMetadata {
            manifests: manifests.clone(),
            warnings: self.warnings(),
            aliases: aliases.iter().cloned().collect(),
            recipe: self.recipe.clone(),
            segment_ms: None,
            is_live: false,
            duration_ms: self.presentation.duration.map(|duration| duration.as_millis() as u64),
        };
        let tracks = tracks
            .iter()
            .map(|track| TrackEdit::new(&track.id, 0, None, track.segments.iter().cloned()))
            .collect();
        Ok(Edit { files, tracks, about: Some(about.into()), ..Edit::default() })
    }

    /// Reads a byte range of one of the files.
    pub fn read(&self, path: &FilePath, range: Range<u64>) -> Result<Vec<u8>, Error> {
        self.source.read(path, range).map_err(|error| unreadable(path, error))
    }

    /// For each file that is divided into byte ranges, the offsets at which one starts or ends.
    /// Cutting at all of them gives each piece a single position in each track.
    fn segment_boundaries(&self) -> BTreeMap<&FilePath, BTreeSet<u64>> {
        let mut boundaries: BTreeMap<_, BTreeSet<u64>> = BTreeMap::new();
        let segments = self.presentation.tracks.iter().flat_map(|track| &track.segments);
        for segment in segments.filter(|segment| !segment.gap) {
            for span in std::iter::once(&segment.span).chain(segment.init.as_deref()) {
                if let Some(range) = &span.range {
                    boundaries.entry(&span.path).or_default().extend([range.start, range.end]);
                }
            }
        }
        boundaries
    }

    /// Cuts one file at the offsets `cuts`, and wherever else a piece would grow too large.
    fn split_file(
        &self,
        path: &FilePath,
        size: u64,
        cuts: BTreeSet<u64>,
        meter: &ProgressMeter,
    ) -> Result<Vec<Piece>, Error> {
        let mut pieces = Vec::new();
        let mut start = 0;
        for cut in cuts.into_iter().filter(|&cut| cut < size).chain([size]) {
            while start < cut {
                let end = cut.min(start + MAX_OBJECT_BYTES as u64);
                pieces.push(Piece::of(&self.read(path, start..end)?));
                meter.advance(end - start);
                start = end;
            }
        }
        Ok(pieces)
    }
}

/// The manifests among `paths` that are in no subfolder. It is an error if there is none.
fn top_level_manifests(paths: &[FilePath]) -> Result<Vec<FilePath>, Error> {
    let mut manifests = paths.iter().filter(|path| manifest::is_manifest(path));
    let top_level: Vec<_> =
        manifests.clone().filter(|path| !path.as_str().contains('/')).cloned().collect();
    if !top_level.is_empty() {
        return Ok(top_level);
    }
    match manifests.next() {
        Some(nested) => Err(Error::ManifestInSubfolder(nested.clone())),
        None => Err(Error::NoManifest),
    }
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
