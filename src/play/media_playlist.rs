//! Writing the playlist of one rendition. There is no I/O here, and no clock.

use std::hash::{Hash, Hasher};
use std::ops::Range;
use std::time::Duration;

use super::Error;
use super::span::{TimeSpan, first_where};
use super::text::{Playlist, SETTLED_MAX_AGE};
use super::view::{ArrivingSegment, View};
use crate::catalog::{Moment, Rendition};
use crate::manifest::media::Part;
use crate::manifest::write::{PlaylistWriter, ServerControl};
use crate::manifest::{LiveEdge, Span};

/// A delta update skips only what is this many target durations from the end (section 4.4.3.8).
const SKIP_TARGETS: u32 = 6;

/// Parts are listed for this many target durations from the end (section 6.2.2).
const PART_TARGETS: u32 = 3;

/// Players stay this many part targets from the end (section 4.4.3.8).
const HOLD_BACK_PARTS: u32 = 3;

/// An origin that does not write gets a segment when it is whole, and then within this time.
const CATALOG_DELAY: Duration = Duration::from_millis(1500);

/// What decides the text of one media playlist.
pub struct MediaPlaylist {
    view: View,
    /// The rendition's index in the view.
    index: usize,
    span: TimeSpan,
    /// The recorded segments that are listed.
    numbers: Range<u64>,
    arriving: Vec<ArrivingSegment>,
    /// `None` once the playlist has ended.
    pub edge: Option<LiveEdge>,
    /// The edges of the other renditions, by their indexes.
    reports: Vec<(usize, LiveEdge)>,
    is_delta: bool,
}

impl MediaPlaylist {
    pub fn new(view: View, id: &str, span: TimeSpan) -> Result<Self, Error> {
        let rendition = view.rendition(id)?;
        let index = view.renditions().iter().position(|it| it.header.id == id).unwrap_or_default();
        let numbers = span.select(rendition, view.may_grow)?;
        let arriving = if span.is_whole() { view.arriving(rendition) } else { Vec::new() };
        let may_grow = view.may_grow && !span.has_ended_by(rendition.header.next);
        let edge = may_grow.then(|| view.edge_of(rendition, &arriving));
        Ok(Self {
            index,
            span,
            numbers,
            arriving,
            edge,
            reports: Vec::new(),
            is_delta: false,
            view,
        })
    }

    /// Adds what only the reply needs, and a request that goes on waiting does not.
    pub fn complete(&mut self, wants_delta: bool) {
        self.is_delta = wants_delta && self.edge.is_some();
        if self.has_parts() {
            let others =
                self.view.renditions().iter().enumerate().filter(|(index, _)| *index != self.index);
            let report =
                |(index, other)| (index, self.view.edge_of(other, &self.view.arriving(other)));
            self.reports = others.map(report).collect();
        }
    }

    /// How many segments it may list, as an estimate of the work to write it.
    pub fn segment_count(&self) -> usize {
        (self.numbers.end - self.numbers.start) as usize
    }

    pub fn write(&self) -> Playlist {
        let rendition = self.rendition();
        let header = &rendition.header;
        let target = self.view.target_duration();
        let first = rendition.segment(self.numbers.start).map_or(header.next, |first| first.start);
        let first_written = if self.is_delta {
            self.first_within(SKIP_TARGETS * target)
        } else {
            self.numbers.start
        };
        let skipped = (first_written - self.numbers.start) as usize;

        let mut writer = PlaylistWriter::new(skipped > 0);
        writer.media_header(target, self.numbers.start, first.discontinuities);
        if self.edge.is_some() {
            writer.server_control(&self.server_control());
            if !self.span.is_whole() {
                writer.start_at_first_segment();
            }
        } else if self.view.listed.is_some() {
            writer.fixed();
        }
        if skipped > 0 {
            writer.skip(skipped);
        }

        self.write_recorded(&mut writer, first_written);
        match self.edge {
            Some(edge) if self.has_parts() => self.write_live_edge(&mut writer, &edge),
            Some(_) => {}
            None => writer.end(),
        }
        Playlist::new(writer.finish(), self.max_age())
    }

    fn write_recorded(&self, writer: &mut PlaylistWriter, first_written: u64) {
        let rendition = self.rendition();
        let first_with_parts = self.first_with_parts();
        let mut init = None;
        for number in first_written..self.numbers.end {
            let Some(segment) = rendition.segment(number) else { break };
            let before =
                (number > self.numbers.start).then(|| rendition.segment(number - 1)).flatten();
            // A rendition that missed a whole run of its encoder has several in one place.
            for _ in before.unwrap_or(segment).start.discontinuities..segment.start.discontinuities
            {
                writer.discontinuity();
            }
            if let Some(new) = segment.init.as_ref().filter(|new| Some(*new) != init) {
                writer.map(self.url_of(new), new.range.as_ref());
                init = Some(new);
            }
            if segment.start.time > 0 {
                writer.date_time(segment.start.time);
            }
            if self.has_parts() && number >= first_with_parts {
                write_parts(writer, number, &segment.parts);
            }
            if segment.is_gap() {
                writer.gap();
            }
            let duration = Duration::from_micros(segment.micros);
            writer.segment(duration, self.url_of(&segment.media), segment.media.range.as_ref());
        }
    }

    /// Writes the arriving segments, the hint at the next part, and the reports on other renditions.
    fn write_live_edge(&self, writer: &mut PlaylistWriter, edge: &LiveEdge) {
        let mut start = self.rendition().header.next;
        for (number, segment) in (self.numbers.end..).zip(&self.arriving) {
            let micros = Part::total_micros(&segment.parts);
            writer.date_time(start.time);
            write_parts(writer, number, &segment.parts);
            if segment.is_whole {
                writer.segment(Duration::from_micros(micros), format_args!("{number}.m4s"), None);
            }
            start = start.after(micros);
        }

        writer.preload_hint(format_args!("{}.{}.m4s", edge.next_number, edge.next_parts));
        for (index, other) in &self.reports {
            if let Some((number, part)) = other.last() {
                let id = &self.view.renditions()[*index].header.id;
                writer.rendition_report(format_args!("../{id}/index.m3u8"), number, part);
            }
        }
    }

    fn server_control(&self) -> ServerControl {
        let target = self.view.target_duration();
        let parts = self.part_target().map(|own| {
            // All renditions have the same hold-back, so that a player can switch among them.
            let longest =
                self.view.renditions().iter().filter_map(|it| it.header.part_target).max();
            let longest = own.max(Duration::from_micros(longest.unwrap_or(0).into()));
            let delay = if self.view.is_writer { Duration::ZERO } else { target + CATALOG_DELAY };
            (own, HOLD_BACK_PARTS * longest + delay)
        });
        ServerControl { skip_until: SKIP_TARGETS * target, parts }
    }

    /// `None` unless the playlist lists parts. It covers every part that is listed.
    fn part_target(&self) -> Option<Duration> {
        let recorded = self.rendition().header.part_target.filter(|_| self.has_parts())?;
        let arriving = self.arriving.iter().flat_map(|segment| &segment.parts);
        let segments = (self.first_with_parts()..self.numbers.end)
            .filter_map(|it| self.rendition().segment(it));
        let listed = segments.flat_map(|segment| &segment.parts).chain(arriving);
        let longest = listed.map(|part| part.micros).fold(recorded, u32::max);
        Some(Duration::from_millis(longest.div_ceil(1000).into()))
    }

    /// The first recorded segment whose parts are listed.
    fn first_with_parts(&self) -> u64 {
        let first_near_end = self.first_within(PART_TARGETS * self.view.target_duration());
        // The parts of an earlier run may be longer than this run's target.
        first_near_end.max(self.rendition().header.source_start)
    }

    fn has_parts(&self) -> bool {
        self.edge.is_some() && self.span.is_whole() && self.rendition().header.part_target.is_some()
    }

    /// The first listed segment that ends less than `time` before the last recorded one does.
    fn first_within(&self, time: Duration) -> u64 {
        let rendition = self.rendition();
        let is_near_end = |end: Moment| {
            rendition.header.next.offset.saturating_sub(end.offset) < time.as_micros() as u64
        };
        first_where(self.numbers.clone(), |number| {
            rendition.segment(number).is_none_or(|it| is_near_end(it.start.after(it.micros)))
        })
    }

    fn max_age(&self) -> u32 {
        match self.edge {
            None => SETTLED_MAX_AGE,
            Some(_) if self.has_parts() => 0,
            Some(_) => self.rendition().header.target_seconds / 2,
        }
    }

    fn url_of(&self, span: &Span) -> String {
        if self.view.listed.is_some() {
            let title = self.view.title.name.to_url_segment();
            return format!("../../../media/{title}/{}", span.path.to_url_path());
        }
        span.path.as_str().rsplit('/').next().unwrap_or_default().into()
    }

    fn rendition(&self) -> &Rendition {
        &self.view.renditions()[self.index]
    }
}

fn write_parts(writer: &mut PlaylistWriter, number: u64, parts: &[Part]) {
    for (index, part) in parts.iter().enumerate() {
        writer.part(part, format_args!("{number}.{index}.m4s"));
    }
}

impl Hash for MediaPlaylist {
    /// Two playlists that hash alike have the same text.
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Self { view, index, span, numbers, edge, reports, is_delta, .. } = self;
        let header = &self.rendition().header;
        (view.title.name.as_str(), header.updated, header.next.offset).hash(state);
        view.listed.as_ref().map(|_| view.title.summary().digest).hash(state);
        (view.target_duration(), view.is_writer, index, span, numbers, edge, reports, is_delta)
            .hash(state);
        for segment in &self.arriving {
            segment.file.stamp.hash(state);
        }
    }
}
