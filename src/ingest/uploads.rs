//! Storing what an encoder pushes, and committing what that does to its title.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};

use super::Error;
use super::arrivals::{Arrival, Feed};
use super::editor::Desk;
use super::outcome::PushOutcome;
use super::parsed::Texts;
use super::readiness;
use super::streams::Live;
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{
    Catalog, Change, Edit, File, MAX_FILES, Piece, PushRecord, Title, TitleName, TooManyFiles,
};
use crate::manifest::{self, FilePath, MAX_MANIFEST_BYTES};
use crate::read::Reader;
use crate::write::{BodyError, Conflict, TitleWrite, Writer, target};

/// An encoder does not send again what was refused, so an upload waits long for memory.
const MEMORY_PATIENCE: Duration = Duration::from_secs(60);

/// The live ingest of one origin.
pub struct Ingest {
    pub live: Live,
    reader: Arc<Reader>,
    pub(super) writer: Arc<Writer>,
    pub(super) catalog: Arc<Catalog>,
}

impl Ingest {
    pub fn new(reader: Arc<Reader>, writer: Arc<Writer>) -> Self {
        let live = Live::new(&reader.metrics.registry);
        Self { live, catalog: reader.catalog.clone(), reader, writer }
    }

    /// Stores a pushed file, if its body arrives whole.
    pub async fn put(
        &self,
        arrival: Arrival,
        body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
    ) -> Result<PushOutcome, Error> {
        let (feed, path, stamp) = (arrival.feed.clone(), arrival.path.clone(), arrival.stamp);
        let session = self.writer.start_write(self.catalog.title_id(&feed.name)).await?;
        if !manifest::is_manifest(&path) {
            let file = self.store_body(&session, body, stamp).await?;
            let mut texts = feed.texts.lock().await;
            return self
                .revise(&session, &feed, &mut texts, Some(arrival), |desk| desk.put(path, file))
                .await;
        }
        let text = self.read_manifest(body).await?;
        self.guard_key(&feed.name, &text)?;
        let mut texts = feed.texts.lock().await;
        let file = self.store_manifest(&session, &feed, &mut texts, (&path, stamp), text).await?;
        self.revise(&session, &feed, &mut texts, Some(arrival), |desk| {
            desk.stage(path, stamp, file)
        })
        .await
    }

    /// Deletes a pushed file, once no viewer can want it.
    pub async fn delete(&self, name: &TitleName, path: FilePath) -> Result<PushOutcome, Error> {
        self.live.wait_for(name, path.as_str()).await;
        let (feed, session) =
            (self.live.feed(name), self.writer.start_write(self.catalog.title_id(name)).await?);
        let mut texts = feed.texts.lock().await;
        self.revise(&session, &feed, &mut texts, None, |desk| desk.delete(&path)).await
    }

    /// The secret that lets an encoder push to a title. It is made when first asked for.
    pub async fn key(&self, name: TitleName, fresh: String, rotate: bool) -> Result<String, Error> {
        let existing = || self.catalog.peek().keys.get(&name).filter(|_| !rotate).cloned();
        if let Some(key) = existing() {
            return Ok(key);
        }
        let transaction = self.catalog.begin().await?;
        if let Some(key) = existing() {
            return Ok(key);
        }
        transaction.commit(vec![Change::Key { name, key: fresh.clone() }]).await?;
        Ok(fresh)
    }

    /// Commits what `act` does to the title, with all that follows from it.
    pub(super) async fn revise(
        &self,
        session: &TitleWrite<'_>,
        feed: &Feed,
        texts: &mut Texts,
        arrival: Option<Arrival>,
        act: impl FnOnce(&mut Desk) -> Result<PushOutcome, Error>,
    ) -> Result<PushOutcome, Error> {
        self.load_texts(feed, texts).await?;
        let transaction = session.begin_commit().await?;
        let (name, id) = (feed.name.clone(), session.title);
        let stored = transaction.library().titles.get(&name).cloned();
        let title = stored.as_deref().cloned().unwrap_or_else(|| Title::new(name.clone(), id));
        if !texts.lacking(&title).is_empty() {
            return Err(Conflict::TitleReplaced.into());
        }
        if title.files.len() >= MAX_FILES && arrival.is_some() {
            return Err(TooManyFiles.into());
        }
        let arriving = feed.arriving(&title, arrival.as_ref());
        let mut desk = Desk::new(title, texts, arriving, self.live.now());
        let receipt = act(&mut desk)?;
        let (title, edits) = desk.finish();
        texts.keep_only(&title);
        let waiting =
            arrival.as_ref().is_some_and(|arrival| title.staged.contains_key(&arrival.stamp));

        if !edits.is_empty() {
            let create = stored.is_none().then(|| Change::Put {
                name: name.clone(),
                id,
                content: Edit::default(),
            });
            let edits = edits.into_iter().map(|edit| Change::Edit { name: name.clone(), edit });
            transaction.commit(create.into_iter().chain(edits).collect()).await?;
        }
        Ok(if waiting { PushOutcome::Deferred } else { receipt })
    }

    /// Parses the title's manifests that have not been seen since the start.
    pub(super) async fn load_texts(
        &self,
        feed: &Feed,
        texts: &mut Texts,
    ) -> Result<Option<Arc<Title>>, Error> {
        let Some(title) = self.catalog.peek().titles.get(&feed.name).cloned() else {
            return Ok(None);
        };
        for (path, file) in texts.lacking(&title) {
            let text = self.read_whole(&title, &path, &file).await?;
            // A title may have been added with a stray file that only looks like a manifest.
            texts.insert(&path, &file, manifest::parse(&path, &text).unwrap_or_default());
        }
        Ok(Some(title))
    }

    /// Stores a manifest, in which segments that will never come are marked as gaps.
    pub(super) async fn store_manifest(
        &self,
        session: &TitleWrite<'_>,
        feed: &Feed,
        texts: &mut Texts,
        (path, stamp): (&FilePath, u64),
        mut text: Bytes,
    ) -> Result<File, Error> {
        let title = self.load_texts(feed, texts).await?;
        let mut parsed = manifest::parse(path, &text)?;
        if let Some(title) = title {
            let lost =
                readiness::lost_in(&self.live.scene(feed, &title, texts), path, stamp, &parsed);
            if !lost.is_empty() {
                text = manifest::mark_gaps(&text, &lost).into();
                parsed = manifest::parse(path, &text)?;
            }
        }
        let mut file =
            self.store_body(session, futures_util::stream::iter([Ok(text)]), stamp).await?;
        file.live_ms =
            parsed.live.then(|| parsed.segment_duration.unwrap_or_default().as_millis() as u32);
        texts.insert(path, &file, parsed);
        Ok(file)
    }

    /// Stores a body as it comes. Its position is not known yet, so it is placed like any loose file.
    async fn store_body(
        &self,
        session: &TitleWrite<'_>,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
        stamp: u64,
    ) -> Result<File, Error> {
        let (mut pieces, mut buffer, mut charges) = (Vec::new(), BytesMut::new(), Vec::new());
        loop {
            let chunk = body.next().await.transpose()?;
            if let Some(chunk) = &chunk {
                charges.push(self.reader.memory.reserve(chunk.len(), MEMORY_PATIENCE).await?);
                buffer.extend_from_slice(chunk);
            }
            while buffer.len() >= MAX_OBJECT_BYTES || (chunk.is_none() && !buffer.is_empty()) {
                let bytes = buffer.split_to(buffer.len().min(MAX_OBJECT_BYTES)).freeze();
                let mut piece = Piece::of(&bytes);
                let wanted = target::loose(&self.catalog.peek().roster, piece.hash);
                piece.holders = session.store(piece.hash, bytes, wanted).await?;
                pieces.push(piece);
                charges.clear();
            }
            if chunk.is_none() {
                let mut file = File::new(pieces);
                file.pushed = Some(PushRecord { stamp, ..PushRecord::default() }.into());
                return Ok(file);
            }
        }
    }

    async fn read_manifest(
        &self,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
    ) -> Result<Bytes, Error> {
        let (mut text, mut charges) = (BytesMut::new(), Vec::new());
        while let Some(chunk) = body.next().await.transpose()? {
            if (text.len() + chunk.len()) as u64 > MAX_MANIFEST_BYTES {
                return Err(Error::ManifestTooLarge);
            }
            charges.push(self.reader.memory.reserve(chunk.len(), MEMORY_PATIENCE).await?);
            text.extend_from_slice(&chunk);
        }
        Ok(text.freeze())
    }

    /// Refuses a manifest that would hand the title's key to every viewer.
    fn guard_key(&self, name: &TitleName, text: &[u8]) -> Result<(), Error> {
        match self.catalog.peek().keys.get(name) {
            Some(key) if String::from_utf8_lossy(text).contains(key) => Err(Error::KeyInManifest),
            _ => Ok(()),
        }
    }

    pub(super) async fn read_whole(
        &self,
        title: &Arc<Title>,
        path: &FilePath,
        file: &File,
    ) -> Result<Bytes, Error> {
        let mut text = BytesMut::new();
        for piece in file.pieces().iter().filter(|_| file.size() <= MAX_MANIFEST_BYTES) {
            text.extend(self.reader.read_uncached(title, path, piece).await?);
        }
        Ok(text.freeze())
    }
}
