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
    /// For a pushed track, the [`floor`](super::EncoderRun::floor) of the encoder run that its
    /// segments come from. It is `None` for a track that was not pushed.
    pub floor: Option<u64>,
}

/// A change to a track: it drops the segments below `first`, and appends others. It creates the
/// track if the title has none with this id.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrackEdit {
    pub id: String,
    /// The new value of [`Track::first`].
    pub(super) first: u64,
    /// The new value of [`Track::floor`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) floor: Option<u64>,
    pub(super) append: Vec<SegmentGroup>,
}

/// Consecutive segments with the same `init` and `gap`, which are stored once for all of them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct SegmentGroup {
    /// The initialization segment that a player needs before these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub init: Option<Arc<Span>>,
    /// Whether the segments are gaps, which have no media.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub gap: bool,
    /// The file or byte range of each segment.
    pub spans: Vec<Span>,
}

impl Track {
    /// Whether an encoder pushed this track, so that it may grow or be taken up again.
    pub fn is_pushed(&self) -> bool {
        self.floor.is_some()
    }

    /// The numbers of the segments that the track has now.
    pub fn numbers(&self) -> Range<u64> {
        self.first..self.first.saturating_add(self.segments.len() as u64)
    }

    /// The segment with this number, if the track has it.
    pub fn segment(&self, number: u64) -> Option<&Segment> {
        let offset = number.checked_sub(self.first)?;
        self.segments.get(offset.try_into().ok()?)
    }
}

impl TrackEdit {
    /// The edit that makes track `id` start at `first`, and appends `segments` to it.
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
