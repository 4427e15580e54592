//! A title, and edits to one.
//!
//! Clones of a title share most of their memory, so the cost of an edit depends on the size of the
//! edit and not of the title.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::{Arc, LazyLock};

use imbl::{OrdMap, Vector};
use serde::{Deserialize, Serialize};

use super::summary::{
    CachedSummary, POSTER, Summary, THUMBNAILS, TrackSummary, best_redundancy, bytes_by_holders,
};
use super::track::SegmentGroup;
use super::{
    Date, File, Hash, Id, Piece, Redundancy, Rendition, RenditionEdit, Row, Rows, SegmentPosition,
    TitleName, Track, TrackEdit,
};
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
    summary: CachedSummary,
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

/// A change to a title. Its fields are applied in the order in which they are declared.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Edit {
    /// Files to add or replace.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<(FilePath, File)>,
    /// Files to remove.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub removed: Vec<FilePath>,
    /// Files of the recording to add. `None` removes one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub kept: Vec<(FilePath, Option<File>)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub recording: Vec<RenditionEdit>,
    /// Rows to add. `None` removes one.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<(FilePath, Option<Row>)>,
    /// New holders for pieces, each of which is named by its file and its hash. They do not apply
    /// to staged manifests: see [`Title::holders_edit`].
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub holders: Vec<(FilePath, Hash, BackendSet)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tracks: Vec<TrackEdit>,
    /// Manifests to stage, by stamp. `None` removes the staged manifest with that stamp.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub staged: Vec<(u64, Option<StagedManifest>)>,
    /// Replaces the title's metadata.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub about: Option<Arc<TitleMetadata>>,
    /// Replaces [`Title::added`]. The commit sets this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub added: Option<Date>,
    /// Replaces [`Title::modified`]. The commit sets this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified: Option<Date>,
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
        let is_held = |piece: &Piece| !(piece.holders & backends).is_empty();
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

    /// The edit that gives new holders to pieces, each of which is named by its path and its hash.
    /// It covers both the file and the staged manifests at each path.
    ///
    /// A staged manifest is staged again with its new holders, because in format 1 a reader applies
    /// [`Edit::holders`] only to files.
    pub fn holders_edit(&self, holders: Vec<(FilePath, Hash, BackendSet)>) -> Edit {
        let mut staged = Vec::new();
        for (&stamp, manifest) in &self.staged {
            let mut moved = manifest.clone();
            for (path, hash, new_holders) in &holders {
                if *path == manifest.path {
                    moved.file.set_holders(|other| (other == *hash).then_some(*new_holders));
                }
            }
            if moved != *manifest {
                staged.push((stamp, Some(moved)));
            }
        }
        Edit { holders, staged, ..Edit::default() }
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

    /// The highest stamp of any pushed file, or 0 if there is none.
    pub fn newest_stamp(&self) -> u64 {
        let records = self.files.values().filter_map(|file| file.pushed.as_ref());
        records.map(|record| record.stamp).max().unwrap_or(0)
    }

    /// The title's totals. The first call after an edit visits every piece.
    pub fn summary(&self) -> &Summary {
        self.summary.0.get_or_init(|| Arc::new(self.summarize()))
    }

    fn summarize(&self) -> Summary {
        let tracks = self.tracks.iter().map(|track| TrackSummary {
            id: track.id.clone(),
            first: track.first,
            count: track.segments.len(),
        });
        let recorded_micros = self.recording.iter().filter_map(Rendition::listed_micros).max();
        let mut summary = Summary {
            files: self.files.len(),
            newest_stamp: self.newest_stamp(),
            segment_ms: self.about.segment_ms,
            tracks: tracks.collect(),
            manifests: self.about.manifests.clone(),
            warnings: self.about.warnings.clone(),
            recipe: self.about.recipe.clone(),
            duration_ms: recorded_micros.map(|micros| micros / 1000).or(self.about.duration_ms),
            poster: self.file(POSTER).map(|(path, _)| path.clone()),
            thumbnails: self.file(THUMBNAILS).map(|(path, _)| path.clone()),
            bytes_by_holders: bytes_by_holders(self.objects().into_values()),
            recorded_bytes: self.recorded_bytes(),
            ..Summary::default()
        };
        if !self.rows.is_empty() {
            let parity = self.rows.iter().flat_map(|(_, row)| row.parity());
            summary.parity_bytes = parity.map(|piece| u64::from(piece.len)).sum();
            let mut seen = HashSet::new();
            let distinct = self.content_pieces().filter(|it| seen.insert((it.hash, it.holders)));
            let ways = distinct.map(|piece| self.ways_to_read(piece).collect());
            summary.redundancy = best_redundancy(ways);
        }

        let mut hasher = blake3::Hasher::new();
        for (path, file) in &self.files {
            summary.bytes += file.size();
            summary.live |= file.live_ms.is_some();
            hasher.update(path.as_str().as_bytes()).update(b"\0").update(&file.digest());
        }
        hasher.finalize_xof().fill(&mut summary.digest);
        summary
    }

    fn recorded_bytes(&self) -> u64 {
        if self.kept.is_empty() {
            return 0;
        }
        let pushed: HashSet<_> = self.files.values().map(File::digest).collect();
        self.kept.values().filter(|file| !pushed.contains(&file.digest())).map(File::size).sum()
    }

    /// A piece's copies, and then each of its rows.
    fn ways_to_read(&self, piece: &Piece) -> impl Iterator<Item = Redundancy> {
        let rows = self.rows.with(piece.hash).map(|(_, row)| row.redundancy());
        [Redundancy::of_copies(piece.holders)].into_iter().chain(rows)
    }

    /// Changes the title as `edit` says.
    pub fn apply(&mut self, edit: Edit) {
        self.summary = CachedSummary::default();

        self.files.extend(edit.files);
        for path in &edit.removed {
            self.files.remove(path);
        }

        for (path, file) in edit.kept {
            match file {
                Some(file) => self.kept.insert(path, file),
                None => self.kept.remove(&path),
            };
        }
        for rendition_edit in edit.recording {
            self.apply_rendition_edit(rendition_edit);
        }

        for (path, row) in edit.rows {
            match row {
                Some(row) => self.rows.insert(path, row),
                None => self.rows.remove(&path),
            }
        }

        for (path, hash, holders) in edit.holders {
            self.rows.set_holders(&path, hash, holders);
            for file in self.files.get_mut(&path).into_iter().chain(self.kept.get_mut(&path)) {
                file.set_holders(|piece_hash| (piece_hash == hash).then_some(holders));
            }
        }

        for track_edit in edit.tracks {
            self.apply_track_edit(track_edit);
        }

        for (stamp, staged) in edit.staged {
            match staged {
                Some(staged) => self.staged.insert(stamp, staged),
                None => self.staged.remove(&stamp),
            };
        }

        if let Some(about) = edit.about {
            self.about = about;
        }
        self.added = edit.added.or(self.added);
        self.modified = edit.modified.or(self.modified);
    }

    /// The edit that turns an empty title into this one.
    pub fn to_edit(&self) -> Edit {
        let mut tracks = Vec::new();
        for track in &self.tracks {
            let segments = track.segments.iter().cloned();
            tracks.push(TrackEdit::new(&track.id, track.first, track.floor, segments));
        }

        let mut staged = Vec::new();
        for (&stamp, manifest) in &self.staged {
            staged.push((stamp, Some(manifest.clone())));
        }

        let recording = self.recording.iter().map(|rendition| RenditionEdit {
            header: rendition.header.clone(),
            append: rendition.segments.iter().cloned().collect(),
        });

        Edit {
            files: self.files.clone().into_iter().collect(),
            kept: self.kept.iter().map(|(path, file)| (path.clone(), Some(file.clone()))).collect(),
            recording: recording.collect(),
            rows: self.rows.iter().map(|(path, row)| (path.clone(), Some(row.clone()))).collect(),
            tracks,
            staged,
            about: Some(self.about.clone()),
            added: self.added,
            modified: self.modified,
            ..Edit::default()
        }
    }

    fn apply_rendition_edit(&mut self, edit: RenditionEdit) {
        match self.recording.iter_mut().find(|rendition| rendition.header.id == edit.header.id) {
            Some(rendition) => rendition.apply(edit),
            None => {
                self.recording.push(Rendition { header: edit.header, segments: edit.append.into() })
            }
        }
    }

    fn apply_track_edit(&mut self, TrackEdit { id, first, floor, append }: TrackEdit) {
        let track_index = match self.track(&id) {
            Some((index, _)) => index,
            None => {
                self.tracks.push(Track { id, first, floor, segments: Vector::new() });
                self.tracks.len() - 1
            }
        };
        let track = &mut self.tracks[track_index];

        let dropped = first.saturating_sub(track.first).min(track.segments.len() as u64);
        for _ in 0..dropped {
            track.segments.pop_front();
        }
        track.first = first;
        track.floor = floor;

        for SegmentGroup { init, gap, spans } in append {
            for mut span in spans {
                let slot = SegmentPosition { track: track_index, index: track.numbers().end };
                if let Some((path, file)) = self.files.get_key_value_mut(&span.path) {
                    // Share the file's copy of the path, to save memory.
                    span.path = path.clone();
                    for piece in file.pieces_in_mut(span.range.as_ref()) {
                        piece.first_segment.get_or_insert(slot);
                    }
                }
                track.segments.push_back(Segment { span, init: init.clone(), gap });
            }
        }
    }
}
