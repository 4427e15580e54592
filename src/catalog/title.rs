//! A title, and edits to one.
//!
//! Clones of a title share most of their memory, so the cost of an edit depends on the size of the
//! edit and not of the title.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use imbl::{OrdMap, Vector};
use serde::{Deserialize, Serialize};

use super::summary::{CachedSummary, Summary};
use super::track::SegmentGroup;
use super::{File, Hash, Id, Piece, SegmentPosition, TitleName, Track, TrackEdit};
use crate::ecbc::BackendSet;
use crate::manifest::{FilePath, Segment};

/// The most files in a title.
pub const MAX_FILES: usize = 2_000_000;

/// A title would have more than [`MAX_FILES`].
#[derive(Debug, thiserror::Error)]
#[error("a title has at most {MAX_FILES} files; split it")]
pub struct TooManyFiles;

/// One HLS or DASH presentation.
#[derive(Clone, Debug, PartialEq)]
pub struct Title {
    pub name: TitleName,
    /// Names its folder of pieces.
    pub id: Id,
    pub files: OrdMap<FilePath, File>,
    pub tracks: Vec<Track>,
    /// Pushed manifests that cannot be served yet, by stamp.
    pub staged: OrdMap<u64, StagedManifest>,
    pub about: Arc<TitleMetadata>,
    summary: CachedSummary,
}

/// A manifest that is durable but not served.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StagedManifest {
    pub path: FilePath,
    pub file: File,
}

/// What is known of a title as a whole.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TitleMetadata {
    /// What to point a player at.
    pub manifests: Vec<FilePath>,
    pub warnings: Vec<String>,
    /// Paths that a manifest uses for files that are spelled otherwise.
    pub aliases: BTreeMap<String, FilePath>,
    /// For a title packaged from a video file, a digest of that file and the options.
    pub recipe: Option<String>,
}

/// A change to a title. Its parts apply in this order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Edit {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub files: Vec<(FilePath, File)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub removed: Vec<FilePath>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub holders: Vec<(FilePath, Hash, BackendSet)>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tracks: Vec<TrackEdit>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub staged: Vec<(u64, Option<StagedManifest>)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub about: Option<Arc<TitleMetadata>>,
}

impl Title {
    pub fn new(name: TitleName, id: Id) -> Self {
        let (files, tracks, staged, about, summary) = Default::default();
        Self { name, id, files, tracks, staged, about, summary }
    }

    /// The file that a player means by `path`.
    pub fn file(&self, path: &str) -> Option<(&FilePath, &File)> {
        let aliased = || self.files.get_key_value(self.about.aliases.get(path)?);
        self.files.get_key_value(path).or_else(aliased)
    }

    /// A track and its position in the title.
    pub fn track(&self, id: &str) -> Option<(usize, &Track)> {
        self.tracks.iter().enumerate().find(|(_, track)| track.id == id)
    }

    /// The pieces of a segment, which for a gap are none.
    pub fn pieces_of(&self, segment: &Segment) -> &[Piece] {
        let file = self.files.get(&segment.span.path).filter(|_| !segment.gap);
        file.map_or(&[], |file| file.pieces_in(segment.span.range.as_ref()))
    }

    /// The backends that have the whole of a segment. While the mover has a long one half moved
    /// there may be none, and then those with its start will do.
    pub fn holders_of(&self, segment: &Segment) -> Option<BackendSet> {
        let pieces = self.pieces_of(segment);
        let first = pieces.first()?.holders;
        let whole = pieces.iter().fold(first, |all, piece| all & piece.holders);
        Some(if whole.is_empty() { first } else { whole })
    }

    /// Every piece that the title names, with its file's path. Equal pieces appear once for each use.
    pub fn pieces(&self) -> impl Iterator<Item = (&FilePath, &Piece)> {
        let staged = self.staged.values().map(|staged| (&staged.path, &staged.file));
        let files = self.files.iter().chain(staged);
        files.flat_map(|(path, file)| file.pieces().iter().map(move |piece| (path, piece)))
    }

    pub fn summary(&self) -> &Summary {
        self.summary.0.get_or_init(|| {
            let mut summary = Summary::default();
            for file in self.files.values() {
                summary.bytes += file.size();
                summary.live |= file.live_ms.is_some();
            }
            for (holders, len) in self.objects().into_values() {
                *summary.bytes_by_holders.entry(holders).or_default() += u64::from(len);
            }
            Arc::new(summary)
        })
    }

    /// The distinct pieces, with all their holders and their length.
    pub fn objects(&self) -> HashMap<Hash, (BackendSet, u32)> {
        let mut objects = HashMap::with_capacity(self.files.len());
        for (_, piece) in self.pieces() {
            objects.entry(piece.hash).or_insert((BackendSet::EMPTY, piece.len)).0 |= piece.holders;
        }
        objects
    }

    pub fn apply(&mut self, edit: Edit) {
        self.summary = CachedSummary::default();
        self.files.extend(edit.files);
        for path in &edit.removed {
            self.files.remove(path);
        }
        for (path, hash, holders) in edit.holders {
            if let Some(file) = self.files.get_mut(&path) {
                file.set_holders(|piece| (piece == hash).then_some(holders));
            }
        }
        for track in edit.tracks {
            self.apply_track_edit(track);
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
    }

    /// The edit that makes this title from nothing.
    pub fn to_edit(&self) -> Edit {
        let track = |t: &Track| TrackEdit::new(&t.id, t.first, t.floor, t.segments.iter().cloned());
        Edit {
            files: self.files.clone().into_iter().collect(),
            tracks: self.tracks.iter().map(track).collect(),
            staged: self.staged.iter().map(|(&at, staged)| (at, Some(staged.clone()))).collect(),
            about: Some(self.about.clone()),
            ..Edit::default()
        }
    }

    fn apply_track_edit(&mut self, TrackEdit { id, first, floor, append }: TrackEdit) {
        let position = self.track(&id).map(|(position, _)| position).unwrap_or_else(|| {
            self.tracks.push(Track { id, first, floor, segments: Vector::new() });
            self.tracks.len() - 1
        });
        let track = &mut self.tracks[position];
        for _ in 0..first.saturating_sub(track.first).min(track.segments.len() as u64) {
            track.segments.pop_front();
        }
        (track.first, track.floor) = (first, floor);
        for SegmentGroup { init, gap, spans } in append {
            for mut span in spans {
                let slot = SegmentPosition { track: position, index: track.numbers().end };
                if let Some((path, file)) = self.files.get_key_value_mut(&span.path) {
                    // One copy of the name serves both the file and the segment.
                    span.path = path.clone();
                    for piece in file.pieces_in_mut(span.range.as_ref()) {
                        piece.slot.get_or_insert(slot);
                    }
                }
                track.segments.push_back(Segment { span, init: init.clone(), gap });
            }
        }
    }
}
