//! Getting a playlist: waiting for the version that was asked for, and writing each version once.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use quick_cache::sync::Cache;
use quick_cache::{OptionsBuilder, Weighter};
use tokio::sync::Semaphore;
use tokio::time::sleep;

use super::listed::{self, Listed};
use super::media_playlist::MediaPlaylist;
use super::multivariant::{self, DescribedRendition};
use super::view::View;
use super::waiter::{MAX_WAITERS, Waiter};
use super::{Error, Playlist, Reload, TimeSpan};
use crate::catalog::{Id, Rendition, Role, Title, TitleName, offload};
use crate::ingest::{Ingest, StreamState};
use crate::manifest::media::Description;
use crate::manifest::{LiveEdge, Span};
use crate::read::Reader;

/// The memory for written playlists, and for the renditions of titles that have no recording.
const WRITTEN_BYTES: u64 = 16 << 20;
const LISTED_BYTES: u64 = 64 << 20;

/// About how much memory a segment of such a rendition takes.
const BYTES_PER_SEGMENT: u64 = 160;

/// The same for a subtitle rendition, a track's language, or a refusal.
const BYTES_PER_ALTERNATIVE: u64 = 1024;

/// How many tracks' descriptions are remembered.
const MAX_DESCRIPTIONS: usize = 16_384;

/// How much of an init segment, or of a first segment, is read to describe its track.
const DESCRIBED_BYTES: u64 = 256 << 10;

/// The most bytes of a pushed playlist that are read to find its edge.
const MAX_PUSHED_PLAYLIST_BYTES: u64 = 8 << 20;

/// How long after a stream's first segment its other renditions have to bring theirs.
const START_UP_TIME: Duration = Duration::from_millis(500);

/// What is taken for the target duration of a stream that has not stated one.
const USUAL_TARGET_DURATION: Duration = Duration::from_secs(2);

/// Writes the playlists of one origin.
pub struct Playlists {
    pub(super) reader: Arc<Reader>,
    pub(super) ingest: Arc<Ingest>,
    waiters: Semaphore,
    /// By a hash of all that decides their text. Its key is random, so nobody can make two collide.
    written: Cache<u64, Playlist, ByBytes>,
    hasher: RandomState,
    /// By the title's id and the digest of its files.
    listed: Cache<(Id, [u8; 16]), Listed, ByBytes>,
    /// By the digest of the file that was read, and the offset in it.
    descriptions: Cache<([u8; 16], u64), Option<Description>>,
}

impl Playlists {
    pub fn new(reader: Arc<Reader>, ingest: Arc<Ingest>) -> Self {
        Self {
            reader,
            ingest,
            waiters: Semaphore::new(MAX_WAITERS),
            written: cache_of(WRITTEN_BYTES),
            hasher: RandomState::new(),
            listed: cache_of(LISTED_BYTES),
            descriptions: Cache::new(MAX_DESCRIPTIONS),
        }
    }

    /// The multivariant playlist. For a stream that is starting, it waits for the first segments.
    pub async fn multivariant(&self, name: &TitleName, span: TimeSpan) -> Result<Playlist, Error> {
        let mut waiter = self.waiter(name);
        let mut view = self.view(name).await?;
        while view.may_grow && view.renditions().is_empty() {
            let stated = view.title.about.segment_ms.map(|ms| Duration::from_millis(ms.into()));
            waiter.changed(stated.unwrap_or_default().max(USUAL_TARGET_DURATION)).await?;
            view = self.view(name).await?;
        }
        if view.may_grow && view.title.recording.iter().all(|it| it.numbers().end <= 1) {
            sleep(
                START_UP_TIME.saturating_sub(Duration::from_micros(self.silence_of(&view.title))),
            )
            .await;
            view = self.view(name).await?;
        }

        let mut described = Vec::new();
        let mut nothing_in_span = None;
        for rendition in view.renditions() {
            match span.select(rendition, view.may_grow) {
                // A rendition that the encoder has given up would leave a viewer waiting.
                Ok(_) if span.is_whole() && view.was_given_up(rendition) => {}
                Ok(numbers) => {
                    described.extend(self.describe(&view, rendition, numbers.end).await?)
                }
                Err(error) => nothing_in_span = Some(error),
            }
        }
        match nothing_in_span {
            Some(error) if described.is_empty() => Err(error),
            _ => multivariant::write(&described, view.listed.as_deref(), span),
        }
    }

    /// The playlist of the rendition `id`, once it has what `reload` asks for.
    pub async fn media(
        &self,
        name: &TitleName,
        id: &str,
        span: TimeSpan,
        reload: Reload,
    ) -> Result<Playlist, Error> {
        let mut waiter = self.waiter(name);
        let mut playlist = loop {
            let playlist = MediaPlaylist::new(self.view(name).await?, id, span)?;
            match playlist.edge {
                Some(edge) if !reload.is_met_by(&edge)? => {
                    drop(playlist);
                    waiter.changed(edge.target_duration).await?;
                }
                _ => break playlist,
            }
        };

        playlist.complete(reload.wants_delta);
        let key = self.hasher.hash_one(&playlist);
        let write = async { Ok(offload(playlist.segment_count(), move || playlist.write()).await) };
        self.written.get_or_insert_async(&key, write).await
    }

    /// Waits until the playlist that was pushed to `path` has what `reload` asks for, if it promises
    /// `CAN-BLOCK-RELOAD`. Returns the version of the title that has it.
    pub async fn wait_for_pushed(
        &self,
        name: &TitleName,
        path: &str,
        query: &str,
    ) -> Result<Arc<Title>, Error> {
        let mut waiter = self.waiter(name);
        loop {
            let title = self.title(name).await?;
            let Some((path, file)) = title.file(path).filter(|(_, file)| file.live_ms.is_some())
            else {
                return Ok(title);
            };
            let text =
                self.reader.read_range(&title, path, file, 0..MAX_PUSHED_PLAYLIST_BYTES).await?;
            match LiveEdge::promised_by(&text) {
                Some(edge) if !Reload::parse(query)?.is_met_by(&edge)? => {
                    drop(text);
                    waiter.changed(edge.target_duration).await?;
                }
                _ => return Ok(title),
            }
        }
    }

    pub(super) fn waiter<'a>(&'a self, name: &'a TitleName) -> Waiter<'a> {
        Waiter::new(&self.reader.catalog, &self.waiters, name)
    }

    pub(super) async fn view(&self, name: &TitleName) -> Result<View, Error> {
        // A segment stops growing only once it is recorded. So in this order, none is missed.
        let growing = self.ingest.streams.growing_files(name);
        let title = self.title(name).await?;
        let is_writer = self.reader.catalog.role() == Role::Writer;
        if title.recording.iter().any(|rendition| !rendition.segments.is_empty()) {
            let may_grow = self.is_running(&title, self.silence_of(&title));
            return Ok(View { title, listed: None, growing, may_grow, is_writer });
        }

        // This is boxed to keep the future of a live viewer, above, small.
        Box::pin(async {
            let summarized = title.clone();
            let digest = offload(title.file_count(), move || summarized.summary().digest).await;
            let read = listed::read(&self.reader, &title);
            let listed = self.listed.get_or_insert_async(&(title.id, digest), read).await?;
            let listed = Some(listed.map_err(Error::Unsupported)?);
            let silence = self.ingest.streams.now().saturating_sub(title.summary().newest_stamp);
            let may_grow = self.is_running(&title, silence);
            Ok(View { title, listed, growing, may_grow, is_writer })
        })
        .await
    }

    pub(super) async fn title(&self, name: &TitleName) -> Result<Arc<Title>, Error> {
        let stored = self.reader.catalog.peek().titles.get(name).cloned();
        let stored = stored.ok_or_else(|| Error::NotFound("the title has been removed".into()))?;
        Ok(self.reader.title(&stored).await?)
    }

    /// Microseconds since a segment was last recorded.
    pub(super) fn silence_of(&self, title: &Title) -> u64 {
        let updated = title.recording.iter().map(|rendition| rendition.header.updated).max();
        self.ingest.streams.now().saturating_sub(updated.unwrap_or(0))
    }

    pub(super) fn is_running(&self, title: &Title, silence: u64) -> bool {
        StreamState::new(title.about.is_live, title.about.segment_ms, silence) != StreamState::Ended
    }

    /// Describes a rendition by its last segment before the number `end`. `None` if it has only gaps.
    async fn describe<'a>(
        &self,
        view: &View,
        rendition: &'a Rendition,
        end: u64,
    ) -> Result<Option<DescribedRendition<'a>>, Error> {
        let mut segments =
            (rendition.header.first..end).rev().filter_map(|it| rendition.segment(it));
        let Some(segment) = segments.find(|segment| !segment.is_gap()) else { return Ok(None) };
        let Span { path, range } = segment.init.as_deref().unwrap_or(&segment.media);
        let Some(file) = view.file(path) else { return Ok(None) };

        let range = range.clone().unwrap_or(0..file.size());
        let key = (file.digest(), range.start);
        let read = async {
            let range = range.start..range.end.min(range.start.saturating_add(DESCRIBED_BYTES));
            let bytes = self.reader.read_range(&view.title, path, file, range).await?;
            Ok::<_, Error>(Description::of(&bytes))
        };
        let description = self.descriptions.get_or_insert_async(&key, read).await?;
        let is_mp4 = segment.init.is_some() && path.extension().as_deref() != Some("ts");
        Ok(Some(DescribedRendition { header: &rendition.header, description, is_mp4 }))
    }
}

/// A cache of one shard, so that a single entry may take most of it.
fn cache_of<K: std::hash::Hash + Eq, V: Clone>(bytes: u64) -> Cache<K, V, ByBytes>
where
    ByBytes: Weighter<K, V>,
{
    let mut options = OptionsBuilder::new();
    options.weight_capacity(bytes).estimated_items_capacity(1024).shards(1);
    let options = options.build().expect("the options are complete");
    Cache::with_options(options, ByBytes, Default::default(), Default::default())
}

#[derive(Clone)]
struct ByBytes;

impl<K> Weighter<K, Playlist> for ByBytes {
    fn weight(&self, _: &K, playlist: &Playlist) -> u64 {
        (playlist.text.len() + size_of::<Playlist>()) as u64
    }
}

impl<K> Weighter<K, Listed> for ByBytes {
    fn weight(&self, _: &K, listed: &Listed) -> u64 {
        let Ok(listing) = listed else { return BYTES_PER_ALTERNATIVE };
        let segments: usize =
            listing.renditions.iter().map(|rendition| rendition.segments.len()).sum();
        let alternatives = listing.languages.len() + listing.subtitles.len();
        (segments as u64 + 1) * BYTES_PER_SEGMENT + alternatives as u64 * BYTES_PER_ALTERNATIVE
    }
}
