//! Finding the bytes of a recorded or arriving segment, or of one of its parts, and waiting for those
//! that are about to come.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::view::{View, part_range};
use super::{Error, Playlists};
use crate::catalog::{File, Rendition, Title, TitleName};
use crate::ingest::GrowingFile;
use crate::manifest::FilePath;
use crate::manifest::media::Part;

/// A DASH player may ask for a segment this many numbers before it is recorded.
const MAX_SEGMENTS_AHEAD: u64 = 2;

/// Where the bytes of a segment or a part are.
pub enum PartContent {
    Stored(StoredPart),
    /// In an upload that is not stored yet. Caches may keep them for `max_age` seconds.
    Arriving {
        slices: Vec<Bytes>,
        max_age: u32,
    },
}

/// A file of a recording: all of it, or a range.
pub struct StoredPart {
    pub title: Arc<Title>,
    pub path: FilePath,
    pub file: File,
    pub range: Option<Range<u64>>,
}

impl Playlists {
    /// The file that a playlist of the rendition `id` names as `file_name`: `N.m4s` for a segment, or
    /// `N.P.m4s` for a part. A hinted part is held until it is whole (section 6.2.6).
    pub async fn part(
        &self,
        name: &TitleName,
        id: &str,
        file_name: &str,
    ) -> Result<PartContent, Error> {
        let not_found = || {
            Error::NotFound(format!("the rendition has no {file_name:?} now; reload its playlist"))
        };
        let mut waiter = self.waiter(name);
        loop {
            let view = self.view(name).await?;
            let rendition = view.rendition(id)?;
            if let Some((path, file)) =
                view.title.kept.get_key_value(&*rendition.header.kept_path(file_name))
            {
                let (title, path, file) = (view.title.clone(), path.clone(), file.clone());
                return Ok(PartContent::Stored(StoredPart { title, path, file, range: None }));
            }

            let (number, part) =
                parse_name(file_name).filter(|_| view.listed.is_none()).ok_or_else(not_found)?;
            if let Some(content) = find(&view, rendition, number, part) {
                return Ok(content);
            }
            let edge = view.edge_of(rendition, &view.arriving(rendition));
            if !view.may_grow || edge.has(number, part) || edge.is_far_ahead(number) {
                return Err(not_found());
            }
            drop(view);
            waiter.changed(edge.target_duration).await?;
        }
    }

    /// The upload to `path`, if viewers may read it while it comes. If it is one of the next segments
    /// of an MPD's template, this first waits for it to begin, or to be stored.
    pub async fn growing_file(
        &self,
        name: &TitleName,
        path: &str,
    ) -> Result<Option<Arc<GrowingFile>>, Error> {
        let mut waiter = self.waiter(name);
        loop {
            let mut growing = self.ingest.streams.growing_files(name).into_iter();
            if let Some(file) = growing.rfind(|file| file.path.as_str() == path) {
                return Ok(Some(file));
            }
            let title = self.title(name).await.ok().filter(|title| title.file(path).is_none());
            let Some(target) = title.and_then(|title| self.expected_within(&title, path)) else {
                return Ok(None);
            };
            match waiter.changed(target).await {
                Err(Error::TimedOut) => return Ok(None),
                other => other?,
            }
        }
    }

    /// The target duration of the rendition whose next segments include `path`, if there is one.
    fn expected_within(&self, title: &Title, path: &str) -> Option<Duration> {
        let mut headers = title.recording.iter().map(|rendition| &rendition.header);
        let expecting = headers.find(|header| {
            header.segments_ahead(path).is_some_and(|ahead| ahead <= MAX_SEGMENTS_AHEAD)
        })?;
        self.is_running(title, self.silence_of(title)).then(|| expecting.target_duration())
    }
}

/// The numbers in `N.m4s` or `N.P.m4s`.
fn parse_name(file_name: &str) -> Option<(u64, Option<usize>)> {
    let stem = file_name.strip_suffix(".m4s")?;
    match stem.split_once('.') {
        Some((number, part)) => Some((number.parse().ok()?, Some(part.parse().ok()?))),
        None => Some((stem.parse().ok()?, None)),
    }
}

/// A playlist hints at a segment's next part before it knows that there is none. So the part just past
/// a segment's last stands for the first of the next segment.
fn find(
    view: &View,
    rendition: &Rendition,
    number: u64,
    part: Option<usize>,
) -> Option<PartContent> {
    let is_just_past = |parts: &[Part]| !parts.is_empty() && part == Some(parts.len());
    if let Some(segment) = rendition.segment(number) {
        if is_just_past(&segment.parts) {
            return find(view, rendition, number + 1, Some(0));
        }
        let range = Some(part_range(&segment.parts, part?)?);
        let (title, path) = (view.title.clone(), segment.media.path.clone());
        return Some(PartContent::Stored(StoredPart {
            file: view.file(&path)?.clone(),
            title,
            path,
            range,
        }));
    }

    let arriving = view.arriving(rendition);
    let segment =
        arriving.get(usize::try_from(number.checked_sub(rendition.numbers().end)?).ok()?)?;
    let range = match part {
        Some(_) if segment.is_whole && is_just_past(&segment.parts) => {
            return find(view, rendition, number + 1, Some(0));
        }
        Some(index) => part_range(&segment.parts, index)?,
        None => Some(0..u64::MAX).filter(|_| segment.is_whole)?,
    };
    let max_age = (rendition.segments.back()?.micros / 1_000_000) as u32;
    Some(PartContent::Arriving { slices: segment.file.slices(&range), max_age })
}
