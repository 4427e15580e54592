//! A title: its files, its tracks, and the pieces that they name.
//!
//! Clones of a title share most of their memory, so the cost of an edit depends on the size of the
//! edit and not of the title.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, LazyLock};

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::summary::CachedSummary;
use super::{Date, File, Hash, Id, Piece, Rendition, Rows, TitleName, Track};
use crate::ecbc::BackendSet;
use crate::manifest::{FilePath, Segment};

/// The most files in a title.
pub const MAX_FILES: usize = 2_000_000;

/// The path under which a title's index counts among its stored files, and is named in reports.
static INDEX_PATH: LazyLock<FilePath> =
    LazyLock::new(|| "(index)".parse().expect("the text is a valid path"));

/// A title would have more than [`MAX_FILES`].
#[derive(Debug, thiserror::Error)]
#[error("a title has at most {MAX_FILES} files; split it")]
pub struct TooManyFiles;

/// One HLS or DASH presentation.
#[derive(Clone, Debug, PartialEq)]
pub struct Title {
    pub name: TitleName,
    /// The name of the title's folder of pieces on each backend.
    pub id: Id,
    pub files: OrdMap<FilePath, File>,
    pub tracks: Vec<Track>,
    /// Pushed manifests that cannot be served yet, by their [`stamp`](super::PushRecord::stamp).
    pub staged: OrdMap<u64, StagedManifest>,
    /// What the origin has recorded of a pushed title.
    pub recording: Vec<Rendition>,
    /// The recording's files. They share pieces with pushed files, and may outlast them.
    pub kept: OrdMap<FilePath, File>,
    /// The parity of its segments, in the parity layout.
    pub rows: Rows,
    pub about: Arc<TitleMetadata>,
    /// When the title was added or last replaced. In format 1, titles have no dates.
    pub added: Option<Date>,
    /// When a file or a track last changed.
    pub modified: Option<Date>,
    /// The index that the title was read from, if it was. Its pieces are kept like any others.
    pub index: Option<File>,
    pub(super) summary: CachedSummary,
}

/// A pushed manifest that is stored but not served yet, for example because it names segments that
/// have not arrived.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StagedManifest {
    pub path: FilePath,
    pub file: File,
}

/// What is known of a title as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TitleMetadata {
    /// The top-level manifests, which a player opens.
    pub manifests: Vec<FilePath>,
    /// Problems that were found in the title, but did not keep it from being added.
    pub warnings: Vec<String>,
    /// Maps a path as a manifest spells it to the file's own path, where the two differ.
    pub aliases: BTreeMap<String, FilePath>,
    /// For a title packaged from a video file, a digest of that file and the packaging options.
    pub recipe: Option<String>,
    /// The shortest nominal segment duration, in milliseconds, of the pushed manifests that the
    /// title serves, ended ones included. `None` if no such manifest states one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub segment_ms: Option<u32>,
    /// Whether any of the manifests that a pushed title serves may still grow.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub is_live: bool,
    /// How long a title that was added whole plays, if its manifests say.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
}

impl Title {
    /// A title with no files.
    pub fn new(name: TitleName, id: Id) -> Self {
        Self {
            name,
            id,
            files: OrdMap::new(),
            tracks: Vec::new(),
            staged: OrdMap::new(),
            recording: Vec::new(),
            kept: OrdMap::new(),
            rows: Rows::default(),
            about: Arc::default(),
            added: None,
            modified: None,
            index: None,
            summary: CachedSummary::default(),
        }
    }

    /// The file that has `path` as its own path or as an alias.
    pub fn file(&self, path: &str) -> Option<(&FilePath, &File)> {
        if let Some(found) = self.files.get_key_value(path) {
            return Some(found);
        }
        let own_path = self.about.aliases.get(path)?;
        self.files.get_key_value(own_path)
    }

    /// The version of a file that was pushed last. Unlike [`Self::file`], this may be a manifest
    /// that is staged, and not served yet.
    pub fn newest_file(&self, path: &str) -> Option<(&FilePath, &File)> {
        let staged = self.staged.values().filter(|staged| staged.path.as_str() == path);
        let versions = self.file(path).into_iter().chain(staged.map(|it| (&it.path, &it.file)));
        versions.max_by_key(|(_, file)| file.pushed.as_ref().map(|record| record.stamp))
    }

    /// When one of the title's files got its bytes. Files that were added share one date.
    pub fn date_of(&self, file: &File) -> Option<Date> {
        file.pushed.as_ref().and_then(|record| record.modified).or(self.added)
    }

    /// The track with this id, and its index in [`Self::tracks`].
    pub fn track(&self, id: &str) -> Option<(usize, &Track)> {
        self.tracks.iter().enumerate().find(|(_, track)| track.id == id)
    }

    /// The recording's rendition with this id.
    pub fn rendition(&self, id: &str) -> Option<&Rendition> {
        self.recording.iter().find(|rendition| rendition.header.id == id)
    }

    /// The number of its files, recorded files and rows, as an estimate of the work to visit them.
    pub fn file_count(&self) -> usize {
        self.files.len() + self.kept.len() + self.rows.len()
    }

    /// The pieces of a segment. A gap has none.
    pub fn pieces_of(&self, segment: &Segment) -> &[Piece] {
        if segment.gap {
            return &[];
        }
        match self.files.get(&segment.span.path) {
            Some(file) => file.pieces_in(segment.span.range.as_ref()),
            None => &[],
        }
    }

    /// The backends that hold every piece of a segment, or `None` if it has no pieces.
    ///
    /// While a segment of several pieces is being moved, no backend may hold them all. The holders
    /// of its first piece are then returned.
    pub fn holders_of(&self, segment: &Segment) -> Option<BackendSet> {
        let pieces = self.pieces_of(segment);
        let holders_of_first = pieces.first()?.holders;

        let mut holders_of_all = holders_of_first;
        for piece in pieces {
            holders_of_all &= piece.holders;
        }
        Some(if holders_of_all.is_empty() { holders_of_first } else { holders_of_all })
    }

    /// The nearest segment of `track` within `reach` of segment `number` that has the piece with this
    /// hash. Returns its number and the piece.
    pub fn find_near(
        &self,
        track: &Track,
        number: u64,
        reach: usize,
        hash: Hash,
    ) -> Option<(u64, &Piece)> {
        let distances = 0..reach as u64;
        let nearest_first =
            distances.flat_map(|it| [number.checked_add(it), number.checked_sub(it)]);
        nearest_first.flatten().find_map(|other| {
            let pieces = self.pieces_of(track.segment(other)?);
            Some((other, pieces.iter().find(|piece| piece.hash == hash)?))
        })
    }

    /// Whether a piece can be read or rebuilt from these backends.
    pub fn is_readable(&self, piece: &Piece, backends: BackendSet) -> bool {
        let is_held = |piece: &Piece| piece.is_held_by(backends);
        is_held(piece) || self.rows.with(piece.hash).any(|(_, row)| row.can_rebuild_from(is_held))
    }

    /// All that names pieces: the [`Self::content_files`], and then the rows.
    pub fn stored_files(&self) -> impl Iterator<Item = (&FilePath, &File)> {
        self.content_files().chain(self.rows.files())
    }

    /// The title's files, those of its recording, its staged manifests and its index, each with its
    /// path. A path appears once for each version of it.
    pub fn content_files(&self) -> impl Iterator<Item = (&FilePath, &File)> {
        self.files.iter().chain(&self.kept).chain(self.unserved_files())
    }

    /// The pieces of the [`Self::content_files`], once for each use.
    pub fn content_pieces(&self) -> impl Iterator<Item = &Piece> {
        self.content_files().flat_map(|(_, file)| file.pieces())
    }

    /// The staged manifests and the index.
    pub fn unserved_files(&self) -> impl Iterator<Item = (&FilePath, &File)> {
        let staged = self.staged.values().map(|staged| (&staged.path, &staged.file));
        staged.chain(self.index.iter().map(|index| (&*INDEX_PATH, index)))
    }

    /// Every piece of the [`Self::stored_files`], with its file's path. A piece that is used several
    /// times appears once for each use.
    pub fn pieces(&self) -> impl Iterator<Item = (&FilePath, &Piece)> {
        let files = self.stored_files();
        files.flat_map(|(path, file)| file.pieces().iter().map(move |piece| (path, piece)))
    }

    /// Each use of the piece with this hash by the stored files at `path`.
    pub fn uses_at(&self, path: &FilePath, hash: Hash) -> impl Iterator<Item = &Piece> {
        let unserved = self.unserved_files().filter(move |(other, _)| *other == path);
        let versions = self
            .files
            .get(path)
            .into_iter()
            .chain(self.kept.get(path))
            .chain(self.rows.file(path))
            .chain(unserved.map(|(_, file)| file));
        versions.flat_map(File::pieces).filter(move |piece| piece.hash == hash)
    }

    /// The distinct pieces by hash, each with the holders of all its uses and its length.
    pub fn objects(&self) -> HashMap<Hash, (BackendSet, u32)> {
        let mut objects = HashMap::with_capacity(self.files.len());
        for (_, piece) in self.pieces() {
            let (holders, _) = objects.entry(piece.hash).or_insert((BackendSet::EMPTY, piece.len));
            *holders |= piece.holders;
        }
        objects
    }
}
