//! Storing what an encoder pushes, and committing what that does to its title.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};

use super::Error;
use super::arrivals::{Arrival, LiveStream};
use super::editor::TitleEditor;
use super::outcome::PushOutcome;
use super::parsed::ParsedManifests;
use super::readiness;
use super::streams::LiveStreams;
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{
    Catalog, Change, Edit, File, MAX_FILES, Piece, PushRecord, Title, TitleName, TooManyFiles,
};
use crate::manifest::{self, FilePath, MAX_MANIFEST_BYTES};
use crate::read::Reader;
use crate::write::{BodyError, Conflict, TitleWrite, Writer, target};

/// An encoder does not send again what was refused, so an upload waits long for memory.
const MEMORY_TIMEOUT: Duration = Duration::from_secs(60);

/// The live ingest of one origin.
pub struct Ingest {
    pub live: LiveStreams,
    reader: Arc<Reader>,
    pub(super) writer: Arc<Writer>,
    pub(super) catalog: Arc<Catalog>,
}

impl Ingest {
    pub fn new(reader: Arc<Reader>, writer: Arc<Writer>) -> Self {
        let live = LiveStreams::new(&reader.metrics.registry);
        Self { live, catalog: reader.catalog.clone(), reader, writer }
    }

    /// Stores a pushed file, if its body arrives whole.
    pub async fn put(
        &self,
        arrival: Arrival,
        body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
    ) -> Result<PushOutcome, Error> {
        let (stream, path, stamp) = (arrival.stream.clone(), arrival.path.clone(), arrival.stamp);
        let write = self.writer.start_write(self.catalog.title_id(&stream.name)).await?;
        if !manifest::is_manifest(&path) {
            let file = self.store_body(&write, body, stamp).await?;
            let mut manifests = stream.manifests.lock().await;
            return self
                .edit_title(&write, &stream, &mut manifests, Some(arrival), |editor| {
                    editor.put(path, file)
                })
                .await;
        }
        let text = self.read_manifest(body).await?;
        self.refuse_leaked_key(&stream.name, &text)?;
        let mut manifests = stream.manifests.lock().await;
        let file =
            self.store_manifest(&write, &stream, &mut manifests, (&path, stamp), text).await?;
        self.edit_title(&write, &stream, &mut manifests, Some(arrival), |editor| {
            editor.stage(path, stamp, file)
        })
        .await
    }

    /// Deletes a pushed file, once no viewer can want it.
    pub async fn delete(&self, name: &TitleName, path: FilePath) -> Result<PushOutcome, Error> {
        self.live.wait_for(name, path.as_str()).await;
        let (stream, write) =
            (self.live.stream(name), self.writer.start_write(self.catalog.title_id(name)).await?);
        let mut manifests = stream.manifests.lock().await;
        self.edit_title(&write, &stream, &mut manifests, None, |editor| editor.delete(&path)).await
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
    pub(super) async fn edit_title(
        &self,
        write: &TitleWrite<'_>,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
        arrival: Option<Arrival>,
        act: impl FnOnce(&mut TitleEditor) -> Result<PushOutcome, Error>,
    ) -> Result<PushOutcome, Error> {
        self.parse_stored_manifests(stream, manifests).await?;
        let transaction = write.begin_commit().await?;
        let (name, id) = (stream.name.clone(), write.title);
        let stored = transaction.library().titles.get(&name).cloned();
        let title = stored.as_deref().cloned().unwrap_or_else(|| Title::new(name.clone(), id));
        if !manifests.lacking(&title).is_empty() {
            return Err(Conflict::TitleReplaced.into());
        }
        if title.files.len() >= MAX_FILES && arrival.is_some() {
            return Err(TooManyFiles.into());
        }
        let arriving = stream.arriving(&title, arrival.as_ref());
        let mut editor = TitleEditor::new(title, manifests, arriving, self.live.now());
        let receipt = act(&mut editor)?;
        let (title, edits) = editor.finish();
        manifests.keep_only(&title);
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
    pub(super) async fn parse_stored_manifests(
        &self,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
    ) -> Result<Option<Arc<Title>>, Error> {
        let Some(title) = self.catalog.peek().titles.get(&stream.name).cloned() else {
            return Ok(None);
        };
        for (path, file) in manifests.lacking(&title) {
            let text = self.read_whole(&title, &path, &file).await?;
            // A title may have been added with a stray file that only looks like a manifest.
            manifests.insert(&path, &file, manifest::parse(&path, &text).unwrap_or_default());
        }
        Ok(Some(title))
    }

    /// Stores a manifest, in which segments that will never come are marked as gaps.
    pub(super) async fn store_manifest(
        &self,
        write: &TitleWrite<'_>,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
        (path, stamp): (&FilePath, u64),
        mut text: Bytes,
    ) -> Result<File, Error> {
        let title = self.parse_stored_manifests(stream, manifests).await?;
        let mut parsed = manifest::parse(path, &text)?;
        if let Some(title) = title {
            let lost = readiness::lost_in(
                &self.live.state(stream, &title, manifests),
                path,
                stamp,
                &parsed,
            );
            if !lost.is_empty() {
                text = manifest::mark_gaps(&text, &lost).into();
                parsed = manifest::parse(path, &text)?;
            }
        }
        let mut file =
            self.store_body(write, futures_util::stream::iter([Ok(text)]), stamp).await?;
        file.live_ms =
            parsed.live.then(|| parsed.segment_duration.unwrap_or_default().as_millis() as u32);
        manifests.insert(path, &file, parsed);
        Ok(file)
    }

    /// Stores a body as it comes. Its position is not known yet, so it is placed like any loose file.
    async fn store_body(
        &self,
        write: &TitleWrite<'_>,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
        stamp: u64,
    ) -> Result<File, Error> {
        let (mut pieces, mut buffer, mut charges) = (Vec::new(), BytesMut::new(), Vec::new());
        loop {
            let chunk = body.next().await.transpose()?;
            if let Some(chunk) = &chunk {
                charges.push(self.reader.memory.reserve(chunk.len(), MEMORY_TIMEOUT).await?);
                buffer.extend_from_slice(chunk);
            }
            while buffer.len() >= MAX_OBJECT_BYTES || (chunk.is_none() && !buffer.is_empty()) {
                let bytes = buffer.split_to(buffer.len().min(MAX_OBJECT_BYTES)).freeze();
                let mut piece = Piece::of(&bytes);
                let wanted = target::loose(&self.catalog.peek().roster, piece.hash);
                piece.holders = write.store(piece.hash, bytes, wanted).await?;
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
            charges.push(self.reader.memory.reserve(chunk.len(), MEMORY_TIMEOUT).await?);
            text.extend_from_slice(&chunk);
        }
        Ok(text.freeze())
    }

    /// Refuses a manifest that would hand the title's key to every viewer.
    fn refuse_leaked_key(&self, name: &TitleName, text: &[u8]) -> Result<(), Error> {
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
