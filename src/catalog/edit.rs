//! A change to a title, as the catalog's records hold it.

use std::sync::Arc;

use imbl::Vector;
use serde::{Deserialize, Serialize};

use super::summary::CachedSummary;
use super::track::SegmentGroup;
use super::{
    Date, File, Hash, Rendition, RenditionEdit, Row, SegmentPosition, StagedManifest, Title,
    TitleMetadata, Track, TrackEdit,
};
use crate::ecbc::BackendSet;
use crate::manifest::{FilePath, Segment};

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
