//! Adding segments to the end of one rendition.

use std::sync::Arc;
use std::time::Duration;

use crate::catalog::{
    Edit, File, Moment, Piece, PushRecord, RenditionEdit, RenditionHeader, Source, TimedSegment,
    Title,
};
use crate::manifest::media::Part;
use crate::manifest::{FilePath, Span};

/// Up to this many lost segments in a row become gaps. A longer break is a discontinuity.
const MAX_GAPS: u64 = 30;

/// A segment as its encoder pushed it.
pub struct PushedSegment<'a> {
    /// Its number in its source.
    pub number: u64,
    pub micros: u64,
    /// `None` for a gap.
    pub file: Option<(&'a FilePath, &'a File)>,
    pub init: Option<&'a File>,
    /// The extension under which it is served.
    pub extension: &'a str,
    pub parts: Vec<Part>,
    pub is_discontinuous: bool,
}

/// Builds the edit that appends segments to a rendition, which need not exist yet.
pub struct Appender<'t> {
    header: RenditionHeader,
    title: &'t Title,
    /// The media sequence number of the next segment.
    end: u64,
    /// The last segment's init segment, and its digest.
    init: Option<(Arc<Span>, [u8; 16])>,
    append: Vec<TimedSegment>,
    kept: Vec<(FilePath, Option<File>)>,
}

impl<'t> Appender<'t> {
    pub fn new(title: &'t Title, id: &str) -> Self {
        let rendition = title.rendition(id);
        let init = rendition.and_then(|rendition| rendition.segments.back()?.init.clone());
        let digest = init.as_ref().and_then(|init| Some(title.kept.get(&init.path)?.digest()));
        let blank = || RenditionHeader { id: id.into(), ..RenditionHeader::default() };
        Self {
            header: rendition.map_or_else(blank, |rendition| rendition.header.clone()),
            title,
            end: rendition.map_or(0, |rendition| rendition.numbers().end),
            init: init.zip(digest),
            append: Vec::new(),
            kept: Vec::new(),
        }
    }

    /// Takes the target duration that the encoder declares. A live playlist's must never change
    /// (RFC 8216, section 6.2.1), so it cannot wait for the first segment that is so long.
    pub fn declare_target(&mut self, duration: Duration) {
        self.header.allow_segment(duration.as_micros() as u64);
    }

    /// The lowest number in `source` that is not recorded yet.
    pub fn next_number_in(&self, source: &Source) -> u64 {
        if self.header.source.as_ref() == Some(source) { self.header.next.number } else { 0 }
    }

    /// Appends `segments` of `source`, of which the last has just ended at the time `now`. Returns
    /// the edit, which is empty if there are no segments.
    pub fn append(mut self, source: Source, segments: Vec<PushedSegment>, now: u64) -> Edit {
        let mut micros_left = segments.iter().map(|it| it.micros).fold(0, u64::saturating_add);
        for segment in segments {
            let lost = segment.number.saturating_sub(self.header.next.number);
            let is_new_source = self.header.source.as_ref() != Some(&source);
            if is_new_source {
                self.header.source = Some(source.clone());
                self.header.source_start = self.end;
                self.header.part_target = None;
            }

            if is_new_source || lost > MAX_GAPS {
                self.resume(segment.number, now.saturating_sub(micros_left));
            } else {
                for _ in 0..lost {
                    self.push(&PushedSegment { file: None, parts: Vec::new(), ..segment });
                }
                if segment.is_discontinuous {
                    self.header.next.discontinuities += 1;
                }
            }
            self.push(&segment);
            micros_left = micros_left.saturating_sub(segment.micros);
        }

        if self.append.is_empty() {
            return Edit::default();
        }
        let header = RenditionHeader { updated: now, ..self.header };
        let recording = vec![RenditionEdit { header, append: self.append }];
        Edit { kept: self.kept, recording, ..Edit::default() }
    }

    /// Goes on after a break, with the segment `number` that starts at `time`.
    ///
    /// Players match renditions by their counts of discontinuities, and spans select by offset. An
    /// encoder may die with its renditions at different lengths, so the first to resume picks a place
    /// after all of them, and the others take the same.
    fn resume(&mut self, number: u64, time: u64) {
        let own = self.header.next;
        let headers = self.title.recording.iter().map(|rendition| &rendition.header);
        let others = Vec::from_iter(headers.filter(|other| other.id != self.header.id));
        let has_resumed = |other: &&&RenditionHeader| {
            let is_running = other.updated + other.target_duration().as_micros() as u64 >= time;
            is_running && (self.end == 0 || other.resumed_at.discontinuities > own.discontinuities)
        };

        let mut start = Moment { number, time: own.time.max(time).max(1), ..own };
        if let Some(other) = others.iter().find(has_resumed) {
            start.discontinuities = other.resumed_at.discontinuities;
            start.offset = start.offset.max(other.resumed_at.offset);
        } else if self.end > 0 || !others.is_empty() {
            for other in &others {
                start.discontinuities = start.discontinuities.max(other.next.discontinuities);
                start.offset = start.offset.max(other.next.offset);
            }
            start.discontinuities += 1;
        }
        self.header.resumed_at = start;
        self.header.next = start;
    }

    fn push(&mut self, segment: &PushedSegment) {
        let Some(path) = self.kept_path(&format!("{}.{}", self.end, segment.extension)) else {
            return;
        };
        if let Some((_, file)) = segment.file {
            self.keep(&path, file);
            self.use_init(segment.init);
        }

        // A segment of one fragment is cut into parts only in a stream whose others have several.
        let has_parts = segment.parts.len() > 1 || self.header.part_target.is_some();
        let parts = if has_parts { segment.parts.clone() } else { Vec::new() };
        if let Some(longest) = parts.iter().map(|part| part.micros).max() {
            self.header.allow_part(longest);
        }

        let bytes = segment.file.map_or(0, |(_, file)| file.size());
        self.append.push(TimedSegment {
            start: self.header.advance(segment.micros, bytes),
            micros: segment.micros,
            media: Span { path, range: None },
            init: self.init.as_ref().map(|(init, _)| init.clone()),
            pushed_as: segment.file.map(|(path, _)| path.clone()),
            parts,
        });
        self.end += 1;
    }

    /// Makes `init` the init segment from here on, and keeps it unless it is the one in use.
    fn use_init(&mut self, init: Option<&File>) {
        if init.map(File::digest) == self.init.as_ref().map(|(_, digest)| *digest) {
            return;
        }
        self.init = None;
        if let Some((file, path)) = init.zip(self.kept_path(&format!("init-{}.mp4", self.end))) {
            self.keep(&path, file);
            self.init = Some((Arc::new(Span { path, range: None }), file.digest()));
        }
    }

    fn keep(&mut self, path: &FilePath, file: &File) {
        let pieces =
            file.pieces().iter().map(|piece| Piece { first_segment: None, ..piece.clone() });
        let mut kept = File::new(pieces.collect());
        kept.pushed = Some(Arc::new(PushRecord::default()));
        self.kept.push((path.clone(), Some(kept)));
    }

    fn kept_path(&self, name: &str) -> Option<FilePath> {
        self.header.kept_path(name).parse().ok()
    }
}
