//! A track of a title, and the stored form of a change to one.

use std::ops::{Not, Range};
use std::sync::Arc;

use imbl::Vector;
use serde::{Deserialize, Serialize};

use crate::manifest::{Segment, Span};

/// Segments in playback order.
#[derive(Clone, Debug, PartialEq)]
pub struct Track {
    pub id: String,
    /// The number of the first segment, which is above 0 once a live window has moved.
    pub first: u64,
    pub segments: Vector<Segment>,
    /// For a pushed track, the floor of the encoder's run that it shows.
    pub floor: Option<u64>,
}

/// Drops a track's segments below `first` and appends others, making the track if it is new.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrackEdit {
    pub(super) id: String,
    pub(super) first: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) floor: Option<u64>,
    pub(super) append: Vec<SegmentGroup>,
}

/// Neighbouring segments that are alike but for their bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SegmentGroup {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub init: Option<Arc<Span>>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub gap: bool,
    pub spans: Vec<Span>,
}

impl Track {
    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first.saturating_add(self.segments.len() as u64)
    }

    pub fn segment(&self, index: u64) -> Option<&Segment> {
        self.segments.get(index.checked_sub(self.first)?.try_into().ok()?)
    }
}

impl TrackEdit {
    pub fn new(
        id: &str,
        first: u64,
        floor: Option<u64>,
        segments: impl IntoIterator<Item = Segment>,
    ) -> Self {
        let mut append: Vec<SegmentGroup> = Vec::new();
        for Segment { span, init, gap } in segments {
            match append.last_mut() {
                Some(last) if last.init == init && last.gap == gap => last.spans.push(span),
                _ => append.push(SegmentGroup { init, gap, spans: vec![span] }),
            }
        }
        Self { id: id.into(), first, floor, append }
    }
}
