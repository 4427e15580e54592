//! The renditions of a title that has no recording, from its tracks and its own manifests.
//!
//! The tracks say which bytes make up each segment. Only the manifests say how long each lasts.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use super::Error;
use super::alternatives::Alternatives;
use crate::catalog::{Rendition, RenditionHeader, TimedSegment, Title, Track, offload};
use crate::manifest::media::subsegment_durations;
use crate::manifest::outline::{Alternative, Role, Sequence};
use crate::manifest::{
    FilePath, MAX_MANIFEST_BYTES, Outline, Segment, is_manifest, percent_decode, without_query,
};
use crate::read::Reader;

/// The most manifests of one title that are read.
const MAX_MANIFESTS: usize = 256;

/// The most bytes of a single file's index that are read.
const MAX_INDEX_BYTES: u64 = 1 << 20;

/// The extensions of segments that are neither video nor audio.
const OTHER_EXTENSIONS: [&str; 7] = ["vtt", "webvtt", "ttml", "srt", "jpg", "jpeg", "png"];

/// What a title's manifests list.
pub struct Listing {
    /// One for each of the title's tracks of video or audio.
    pub renditions: Vec<Rendition>,
    /// The languages that its multivariant playlist gives them, by their ids.
    pub languages: HashMap<String, String>,
    pub subtitles: Vec<Alternative>,
}

/// A listing, or why HLS cannot carry the title. Either holds for as long as its files stay the same.
pub type Listed = Result<Arc<Listing>, String>;

pub async fn read(reader: &Arc<Reader>, title: &Arc<Title>) -> Result<Listed, Error> {
    match read_manifests(reader, title).await {
        Err(Error::Unsupported(why)) => Ok(Err(why)),
        listing => listing.map(Ok),
    }
}

async fn read_manifests(reader: &Arc<Reader>, title: &Arc<Title>) -> Result<Arc<Listing>, Error> {
    let mut alternatives = Alternatives::default();
    let mut track_ids = HashMap::new();
    let mut renditions: Vec<Option<Rendition>> = vec![None; title.tracks.len()];
    let manifests = title.files.iter().filter(|(path, _)| is_manifest(path));
    for (path, file) in manifests.take(MAX_MANIFESTS) {
        let text = reader.read_range(title, path, file, 0..MAX_MANIFEST_BYTES).await?;
        let url = path.to_url_path();
        let parsed =
            offload(text.len() / 16, move || Outline::read(&text, &url, &Default::default()));
        let Ok(outline) = parsed.await else { continue };
        alternatives.add(title, path, &outline);

        for sequence in outline.sequences.iter().filter(|it| it.role != Some(Role::Extra)) {
            let Some((index, track)) = track_of(title, sequence) else { continue };
            if outline.has_keys {
                return Err(Error::Unsupported("it is encrypted".into()));
            }
            if sequence.period > 0 {
                return Err(Error::Unsupported("its MPD has several Periods".into()));
            }
            track_ids.insert(path, track.id.as_str());
            if renditions[index].is_none() {
                let durations = durations(reader, title, track, sequence).await?;
                renditions[index] = Some(rendition(title, track, sequence, &durations));
            }
        }
    }
    Ok(Arc::new(Listing {
        renditions: renditions.into_iter().flatten().collect(),
        languages: alternatives.languages(&track_ids),
        subtitles: alternatives.subtitles(title),
    }))
}

/// The track of video or audio whose first segment, gaps aside, is that of `sequence`, and its index.
fn track_of<'a>(title: &'a Title, sequence: &Sequence) -> Option<(usize, &'a Track)> {
    let mut items = sequence.items.iter().chain(&sequence.tail);
    let first = items.find(|item| !item.gap).filter(|_| !sequence.iframes_only)?;
    let location = percent_decode(without_query(&first.media.url));
    let own_path = title.file(&location).map(|(path, _)| path);
    let is_same = |segment: &Segment| {
        let path = &segment.span.path;
        let start = |range: &Option<std::ops::Range<u64>>| range.as_ref().map(|range| range.start);
        let is_same_file =
            own_path.map_or_else(|| ends_with_path(&location, path), |own| own == path);
        is_same_file
            && (sequence.index.is_some() || start(&segment.span.range) == start(&first.media.range))
    };

    let tracks = title.tracks.iter().enumerate();
    let matches =
        tracks.filter(|(_, track)| track.segments.iter().find(|it| !it.gap).is_some_and(is_same));
    // Of several paths in which an absolute URL ends, the longest is the one that it means.
    let (index, track) =
        matches.max_by_key(|(_, track)| track.segments[0].span.path.as_str().len())?;
    let extension = track.segments[0].span.path.extension().unwrap_or_default();
    (!OTHER_EXTENSIONS.contains(&extension.as_str())).then_some((index, track))
}

fn ends_with_path(location: &str, path: &FilePath) -> bool {
    location.strip_suffix(path.as_str()).is_some_and(|before| before.ends_with('/'))
}

/// How long each segment of `track` lasts.
async fn durations(
    reader: &Arc<Reader>,
    title: &Arc<Title>,
    track: &Track,
    sequence: &Sequence,
) -> Result<Vec<Duration>, Error> {
    let listed =
        Vec::from_iter(sequence.items.iter().chain(&sequence.tail).map(|item| item.duration));
    let path = &track.segments[0].span.path;
    let (Some(index), Some(file)) = (&sequence.index, title.files.get(path)) else {
        return Ok(listed);
    };

    // The manifest gives one file, whose own index cuts it into segments.
    let range = index.start..index.end.min(index.start.saturating_add(MAX_INDEX_BYTES));
    let indexed = subsegment_durations(&reader.read_range(title, path, file, range).await?);
    let count = track.segments.len();
    let equal_shares = || vec![listed[0] / count as u32; count];
    Ok(indexed.filter(|durations| durations.len() == count).unwrap_or_else(equal_shares))
}

fn rendition(
    title: &Title,
    track: &Track,
    sequence: &Sequence,
    durations: &[Duration],
) -> Rendition {
    let (id, first) = (track.id.clone(), track.first);
    let mut rendition =
        Rendition::new(RenditionHeader { id, first, first_listed: first, ..Default::default() });
    for (index, (segment, duration)) in track.segments.iter().zip(durations).enumerate() {
        if index > 0 && sequence.items.get(index).is_some_and(|item| item.is_discontinuous) {
            rendition.header.next.discontinuities += 1;
        }
        let micros = duration.as_micros() as u64;
        let bytes = title.pieces_of(segment).iter().map(|piece| u64::from(piece.len)).sum();
        rendition.segments.push_back(TimedSegment {
            start: rendition.header.advance(micros, bytes),
            micros,
            media: segment.span.clone(),
            init: segment.init.clone(),
            pushed_as: (!segment.gap).then(|| segment.span.path.clone()),
            parts: Vec::new(),
        });
    }
    rendition
}
