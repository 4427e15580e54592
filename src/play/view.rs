//! A title's renditions at one moment, with the segments that are still arriving.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Error;
use super::listed::Listing;
use crate::catalog::{File, Rendition, Source, Title, common_target_duration};
use crate::ingest::{GrowingFile, StreamState, UploadState};
use crate::manifest::media::Part;
use crate::manifest::{FilePath, LiveEdge};

/// The most segments that a playlist lists before they are stored. If storing fails they vanish.
const MAX_ARRIVING: usize = 2;

/// All that a playlist is written from.
#[derive(Clone)]
pub struct View {
    pub title: Arc<Title>,
    /// What the title's manifests list, if it has no recording.
    pub listed: Option<Arc<Listing>>,
    pub growing: Vec<Arc<GrowingFile>>,
    /// Whether more segments are to come.
    pub may_grow: bool,
    /// Whether this origin takes the uploads, and so has each part as soon as it comes.
    pub is_writer: bool,
}

/// A segment that is not recorded yet, but whose first parts can be played.
pub struct ArrivingSegment {
    pub file: Arc<GrowingFile>,
    pub parts: Vec<Part>,
    pub is_whole: bool,
}

impl View {
    pub fn renditions(&self) -> &[Rendition] {
        self.listed.as_ref().map_or(&self.title.recording, |listing| &listing.renditions)
    }

    pub fn rendition(&self, id: &str) -> Result<&Rendition, Error> {
        let found = self.renditions().iter().find(|rendition| rendition.header.id == id);
        found.ok_or_else(|| {
            Error::NotFound(format!("there is no rendition {id:?}; master.m3u8 lists them"))
        })
    }

    /// The file that a segment of this view names.
    pub fn file(&self, path: &FilePath) -> Option<&File> {
        if self.listed.is_some() { self.title.files.get(path) } else { self.title.kept.get(path) }
    }

    /// Whether the others went on without this rendition for as long as it takes a stream to end.
    pub fn was_given_up(&self, rendition: &Rendition) -> bool {
        let longest = self.renditions().iter().map(|it| it.header.next.offset).max().unwrap_or(0);
        let behind = longest.saturating_sub(rendition.header.next.offset);
        self.listed.is_none()
            && StreamState::new(true, self.title.about.segment_ms, behind) == StreamState::Ended
    }

    /// The segments that follow the rendition's last without a break. All but the last are whole.
    pub fn arriving(&self, rendition: &Rendition) -> Vec<ArrivingSegment> {
        let header = &rendition.header;
        let (Some(Source::Template { init, init_stamp, timing, .. }), Some(_)) =
            (&header.source, header.part_target)
        else {
            return Vec::new();
        };
        let current_init = self.title.files.get(init).and_then(|file| file.pushed.as_ref());
        if !self.may_grow || current_init.is_none_or(|record| record.stamp != *init_stamp) {
            return Vec::new();
        }

        let mut arriving: Vec<ArrivingSegment> = Vec::new();
        while arriving.len() < MAX_ARRIVING && arriving.last().is_none_or(|last| last.is_whole) {
            let ahead = Some(arriving.len() as u64);
            let is_next =
                |file: &&Arc<GrowingFile>| header.segments_ahead(file.path.as_str()) == ahead;
            let Some(file) = self.growing.iter().find(is_next) else { break };
            let (parts, stage) = file.parts(*timing);
            if stage == UploadState::Broken || parts.is_empty() {
                break;
            }
            arriving.push(ArrivingSegment {
                file: file.clone(),
                parts,
                is_whole: stage == UploadState::Whole,
            });
        }
        arriving
    }

    pub fn target_duration(&self) -> Duration {
        common_target_duration(self.renditions())
    }

    /// How far a rendition has got, with the segments that are `arriving`.
    pub fn edge_of(&self, rendition: &Rendition, arriving: &[ArrivingSegment]) -> LiveEdge {
        let mut edge = LiveEdge {
            next_number: rendition.numbers().end,
            next_parts: 0,
            last_parts: rendition.segments.back().map_or(0, |last| last.parts.len()),
            target_duration: self.target_duration(),
            part_target: rendition.header.part_target.map(|it| Duration::from_micros(it.into())),
        };
        for segment in arriving {
            if segment.is_whole {
                edge.next_number += 1;
                edge.last_parts = segment.parts.len();
            } else {
                edge.next_parts = segment.parts.len();
            }
        }
        edge
    }
}

/// The bytes of the part with this index in its segment.
pub fn part_range(parts: &[Part], index: usize) -> Option<Range<u64>> {
    let start =
        index.checked_sub(1).and_then(|before| parts.get(before)).map_or(0, |part| part.end);
    Some(start..parts.get(index)?.end)
}
