//! The origin's own timeline of a pushed title, from which it writes playlists.
//!
//! An encoder's window moves on, and a restart uses its names again. The recording has numbers and
//! names of its own, and shares the pieces of the encoder's files, so it costs no copy.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use imbl::Vector;
use serde::{Deserialize, Serialize};

use crate::manifest::media::{Part, Timing};
use crate::manifest::{FilePath, SegmentTemplate, Span};

/// One track's segments, across all runs of its encoder. Times are in microseconds.
#[derive(Clone, Debug, PartialEq)]
pub struct Rendition {
    pub header: RenditionHeader,
    pub segments: Vector<TimedSegment>,
}

/// All of a [`Rendition`] but its segments.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct RenditionHeader {
    /// It can be used in a URL path without escaping.
    pub id: String,
    /// The media sequence number of the first segment.
    pub first: u64,
    /// The first that playlists list. Those before it stay a while for players that have seen them.
    pub first_listed: u64,
    /// The longest segment that was declared or seen, rounded to seconds, and the longest usual part,
    /// rounded up to milliseconds. There is no part target unless segments have come in several fragments.
    pub target_seconds: u32,
    pub part_target: Option<u32>,
    /// The highest rate of any segment, in bits a second.
    pub peak_rate: u64,
    /// Where the encoder's current run comes from, and the media sequence number at which it began.
    pub source: Option<Source>,
    pub source_start: u64,
    /// Where the timeline began, or last went on after a break. Other renditions go on from there too.
    pub resumed_at: Moment,
    /// Where the next segment will be, if it continues that run.
    pub next: Moment,
    /// When the last segment was recorded, since 1970.
    pub updated: u64,
}

/// What tells the order of an encoder's segments, during one run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// The title's track with the same id, while it has this [`floor`](super::Track::floor).
    Track { floor: Option<u64> },
    /// The numbers in the names that an MPD's template gives, while the init segment has this stamp.
    Template { template: SegmentTemplate, init: FilePath, init_stamp: u64, timing: Timing },
}

/// Where a segment starts, by each way of counting.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Moment {
    /// Its number in its [`Source`].
    pub number: u64,
    /// How many discontinuities have come before it.
    pub discontinuities: u64,
    /// The time from the title's start, in which breaks between runs do not count.
    pub offset: u64,
    /// The time since 1970, or 0 in a title that was not pushed.
    pub time: u64,
}

/// A segment, with all that a playlist says of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TimedSegment {
    pub start: Moment,
    pub micros: u64,
    /// In a recording, this and `init` are among the title's [`kept`](super::Title::kept) files.
    pub media: Span,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub init: Option<Arc<Span>>,
    /// The path under which it was pushed. `None` for a gap, which has no file.
    pub pushed_as: Option<FilePath>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<Part>,
}

/// Replaces a rendition's header, drops the segments before its new `first`, and appends others.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RenditionEdit {
    pub header: RenditionHeader,
    pub append: Vec<TimedSegment>,
}

impl Rendition {
    pub fn new(header: RenditionHeader) -> Self {
        Self { header, segments: Vector::new() }
    }

    /// The media sequence numbers of its segments.
    pub fn numbers(&self) -> Range<u64> {
        self.header.first..self.header.first.saturating_add(self.segments.len() as u64)
    }

    /// The segment with this media sequence number.
    pub fn segment(&self, number: u64) -> Option<&TimedSegment> {
        self.segments.get(number.checked_sub(self.header.first)?.try_into().ok()?)
    }

    /// How long the segments that playlists list play, if there are any.
    pub(super) fn listed_micros(&self) -> Option<u64> {
        let first = self.segment(self.header.first_listed.max(self.header.first))?;
        let last = self.segments.back()?;
        Some(last.start.after(last.micros).offset.saturating_sub(first.start.offset))
    }

    pub(super) fn apply(&mut self, RenditionEdit { header, append }: RenditionEdit) {
        let dropped = header.first.saturating_sub(self.header.first);
        for _ in 0..dropped.min(self.segments.len() as u64) {
            self.segments.pop_front();
        }
        self.segments.extend(append);
        self.header = header;
    }
}

/// The target duration of a title's playlists. They must all have the same (HLS, section 6.2.4).
pub fn common_target_duration(renditions: &[Rendition]) -> Duration {
    renditions.iter().map(|it| it.header.target_duration()).max().unwrap_or_default()
}

impl RenditionHeader {
    /// The path among the title's kept files of the rendition's file that is served as `name`.
    pub fn kept_path(&self, name: &str) -> String {
        format!("(recording)/{}/{name}", self.id)
    }

    pub fn target_duration(&self) -> Duration {
        Duration::from_secs(self.target_seconds.max(1).into())
    }

    /// How many segments after the next one the file at `path` is, by the names of a template.
    pub fn segments_ahead(&self, path: &str) -> Option<u64> {
        let Some(Source::Template { template, .. }) = &self.source else { return None };
        template.number_in(path)?.checked_sub(self.next.number)
    }

    /// Raises the target duration, if a segment of this length would exceed it.
    pub fn allow_segment(&mut self, micros: u64) {
        let seconds = micros.saturating_add(500_000) / 1_000_000;
        self.target_seconds = self.target_seconds.max(seconds.try_into().unwrap_or(u32::MAX));
    }

    /// Raises the part target to a part of this length, unless the part is far longer than usual.
    /// Such a part comes from dropped frames, and must not add to the delay of the whole stream.
    pub fn allow_part(&mut self, micros: u32) {
        let rounded = micros.div_ceil(1000).saturating_mul(1000);
        if self.part_target.is_none_or(|target| rounded <= target.saturating_add(target / 4)) {
            self.part_target = self.part_target.max(Some(rounded));
        }
    }

    /// Takes a segment of this length and size into account, and returns where it starts.
    pub fn advance(&mut self, micros: u64, bytes: u64) -> Moment {
        self.allow_segment(micros);
        // A short last segment says little about the rate (RFC 8216, section 4.1).
        let half_target = self.target_duration().as_micros() as u64 / 2;
        self.peak_rate =
            self.peak_rate.max(bytes.saturating_mul(8_000_000) / micros.max(half_target));

        let start = self.next;
        self.next = start.after(micros);
        start
    }
}

impl Moment {
    /// The start of the next segment, if this one lasts for `micros`.
    pub fn after(self, micros: u64) -> Self {
        Self {
            number: self.number.saturating_add(1),
            offset: self.offset.saturating_add(micros),
            time: if self.time == 0 { 0 } else { self.time.saturating_add(micros) },
            ..self
        }
    }
}

impl TimedSegment {
    pub fn is_gap(&self) -> bool {
        self.pushed_as.is_none()
    }
}
