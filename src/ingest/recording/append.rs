//! Adding segments to the end of one rendition.

use std::sync::Arc;

use crate::catalog::{
    Edit, File, Piece, PushRecord, RenditionEdit, RenditionHeader, Source, TimedSegment, Title,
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
pub struct Appender {
    header: RenditionHeader,
    /// The media sequence number of the next segment.
    end: u64,
    /// The last segment's init segment, and its digest.
    init: Option<(Arc<Span>, [u8; 16])>,
    append: Vec<TimedSegment>,
    kept: Vec<(FilePath, Option<File>)>,
}

impl Appender {
    pub fn new(title: &Title, id: &str) -> Self {
        let rendition = title.rendition(id);
        let init = rendition.and_then(|rendition| rendition.segments.back()?.init.clone());
        let digest = init.as_ref().and_then(|init| Some(title.kept.get(&init.path)?.digest()));
        let blank = || RenditionHeader { id: id.into(), ..RenditionHeader::default() };
        Self {
            header: rendition.map_or_else(blank, |rendition| rendition.header.clone()),
            end: rendition.map_or(0, |rendition| rendition.numbers().end),
            init: init.zip(digest),
            append: Vec::new(),
            kept: Vec::new(),
        }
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
            }

            if is_new_source || lost > MAX_GAPS {
                self.break_timeline();
                self.header.next.number = segment.number;
                self.header.next.time =
                    self.header.next.time.max(now.saturating_sub(micros_left)).max(1);
            } else {
                for _ in 0..lost {
                    self.push(&PushedSegment { file: None, parts: Vec::new(), ..segment });
                }
                if segment.is_discontinuous {
                    self.break_timeline();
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

    fn break_timeline(&mut self) {
        if self.end > 0 {
            self.header.next.discontinuities += 1;
        }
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
        let longest_part =
            parts.iter().map(|part| part.micros.div_ceil(1000).saturating_mul(1000)).max();
        self.header.part_target = self.header.part_target.max(longest_part);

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
