//! Storing what an encoder pushes, and committing what that does to its title.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};

use super::arrivals::{LiveStream, Upload};
use super::clock::Clock;
use super::editor::{EditedTitle, TitleEditor};
use super::outcome::PushOutcome;
use super::parse::parse;
use super::parsed::ParsedManifests;
use super::scanned::ScannedSegment;
use super::state::IngestState;
use super::streams::LiveStreams;
use super::{Error, segments};
use crate::backend::{MAX_OBJECT_BYTES, Reservation};
use crate::catalog::{
    Catalog, Change, File, MAX_FILES, Piece, PushRecord, Title, TitleName, TooManyFiles,
};
use crate::manifest::{self, FilePath, MAX_MANIFEST_BYTES};
use crate::read::Reader;
use crate::write::{self, BodyError, Conflict, Precondition, TitleWrite, Writer, target};

/// How long an upload waits for room in the memory budget. It is long because an encoder does not
/// retry an upload that was refused.
const MEMORY_TIMEOUT: Duration = Duration::from_secs(60);

/// Takes the uploads and deletes that encoders push to one origin.
pub struct Ingest {
    /// The uploads that are under way, and those that were refused.
    pub streams: LiveStreams,
    pub(super) reader: Arc<Reader>,
    pub(super) writer: Arc<Writer>,
    pub(super) catalog: Arc<Catalog>,
}

impl Ingest {
    pub fn new(reader: Arc<Reader>, writer: Arc<Writer>, clock: Clock) -> Self {
        let streams = LiveStreams::new(&reader.metrics.registry, clock);
        Self { streams, catalog: reader.catalog.clone(), reader, writer }
    }

    /// Stores a pushed file and adds it to its title, if its body arrives whole.
    pub async fn put(
        &self,
        arrival: Upload,
        body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
        precondition: &Precondition,
    ) -> Result<PushOutcome, Error> {
        let stream = arrival.stream.clone();
        let path = arrival.path.clone();
        let stamp = arrival.stamp;
        let write = self.start_write(&stream.name).await?;

        if manifest::is_manifest(&path) {
            let text = self.receive_manifest(body).await?;
            self.refuse_leaked_key(&stream.name, &text)?;
            let mut manifests = stream.manifests.lock().await;
            let file =
                self.store_manifest(&write, &stream, &mut manifests, &path, stamp, text).await?;
            let stage = |editor: &mut TitleEditor| {
                check(precondition, editor.title(), &path)?;
                Ok(editor.stage(path, stamp, file))
            };
            self.edit_title(&write, &stream, &mut manifests, Some(arrival), stage).await
        } else {
            let (file, fragments) = self.store_media(&write, &arrival, body).await?;
            let mut manifests = stream.manifests.lock().await;
            let digest = file.digest();
            manifests.media.add(ScannedSegment { path: path.clone(), stamp, digest, fragments });
            let put = |editor: &mut TitleEditor| {
                check(precondition, editor.title(), &path)?;
                Ok(editor.put(path, file))
            };
            self.edit_title(&write, &stream, &mut manifests, Some(arrival), put).await
        }
    }

    /// Deletes a pushed file, or sets it to expire if a viewer may still ask for it.
    pub async fn delete(
        &self,
        name: &TitleName,
        path: FilePath,
        precondition: &Precondition,
    ) -> Result<PushOutcome, Error> {
        self.streams.wait_for(name, path.as_str()).await;

        let stream = self.streams.stream(name);
        let write = self.start_write(name).await?;
        let mut manifests = stream.manifests.lock().await;
        let delete = |editor: &mut TitleEditor| {
            check(precondition, editor.title(), &path)?;
            Ok(editor.delete(&path))
        };
        self.edit_title(&write, &stream, &mut manifests, None, delete).await
    }

    /// The secret that lets an encoder push to a title. `fresh` becomes the key if the title has
    /// none, or if `rotate` is set.
    pub async fn key(&self, name: TitleName, fresh: String, rotate: bool) -> Result<String, Error> {
        let key_to_keep = || self.catalog.peek().keys.get(&name).filter(|_| !rotate).cloned();
        if let Some(key) = key_to_keep() {
            return Ok(key);
        }

        let transaction = self.catalog.begin_for(self.catalog.title_id(&name)).await?;
        // Another request may have made a key while this one waited for the transaction.
        if let Some(key) = key_to_keep() {
            return Ok(key);
        }
        transaction.commit(vec![Change::Key { name, key: fresh.clone() }]).await?;
        Ok(fresh)
    }

    pub(super) async fn start_write(&self, name: &TitleName) -> Result<TitleWrite<'_>, Error> {
        Ok(self.writer.start_write(self.catalog.title_id(name)).await?)
    }

    /// Runs `change` on the title, and commits the result with all that follows from it. `arrival`
    /// is the upload that is being committed, if there is one. It ends when this returns.
    pub(super) async fn edit_title(
        &self,
        write: &TitleWrite<'_>,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
        arrival: Option<Upload>,
        change: impl FnOnce(&mut TitleEditor) -> Result<PushOutcome, Error>,
    ) -> Result<PushOutcome, Error> {
        if let Some(title) = self.parse_stored_manifests(stream, manifests).await? {
            self.read_init_segments(&title, manifests).await;
        }
        let transaction = write.begin_commit().await?;
        let name = &stream.name;
        let stored = self.stored_title(name).await?;
        let title = match &stored {
            Some(title) => Title::clone(title),
            None => Title::new(name.clone(), write.title),
        };
        // All were parsed just above, so an unparsed one means that the title was replaced since.
        if !manifests.unparsed(&title).is_empty() {
            return Err(Conflict::TitleReplaced.into());
        }
        if title.file_count() >= MAX_FILES && arrival.is_some() {
            return Err(TooManyFiles.into());
        }

        let arriving = stream.arriving(&title, arrival.as_ref());
        let now = self.streams.now();
        let history = stream.history.lock().clone();
        let keep = transaction.library().settings_of(name.as_str()).keep;
        let state = IngestState { title, manifests, arriving, history, now };
        let mut editor = TitleEditor::new(state, keep);
        let outcome = change(&mut editor)?;
        let EditedTitle { title, edits, history } = editor.finish();
        manifests.keep_only(&title);
        let is_still_staged =
            arrival.as_ref().is_some_and(|arrival| title.staged.contains_key(&arrival.stamp));

        if !edits.is_empty() {
            let changes = match &stored {
                Some(stored) => Change::edits(stored, edits),
                None => {
                    let empty = Title::new(name.clone(), write.title);
                    [vec![Change::put(&empty)], Change::edits(&empty, edits)].concat()
                }
            };
            transaction.commit(changes).await?;
        }
        *stream.history.lock() = history;
        if let Some(arrival) = &arrival {
            manifests.forget_unmatched(&arrival.path);
        }
        Ok(if is_still_staged { PushOutcome::Deferred } else { outcome })
    }

    async fn stored_title(&self, name: &TitleName) -> Result<Option<Arc<Title>>, Error> {
        let Some(stored) = self.catalog.peek().titles.get(name).cloned() else {
            return Ok(None);
        };
        Ok(Some(self.reader.title(&stored).await?))
    }

    /// Reads and parses the title's manifests that are not in `manifests`, as after a restart of the
    /// origin. Returns the title, if it exists.
    pub(super) async fn parse_stored_manifests(
        &self,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
    ) -> Result<Option<Arc<Title>>, Error> {
        let Some(title) = self.stored_title(&stream.name).await? else {
            return Ok(None);
        };
        for (path, file) in manifests.unparsed(&title) {
            let text = self.read_stored_manifest(&title, &path, &file).await?;
            // A title may have been added with a stray file that only has a manifest's extension.
            // It counts as an empty manifest.
            let state = self.streams.state(stream, &title, manifests);
            let parsed = parse(&state, &path, &text).unwrap_or_default();
            manifests.insert(&path, &file, parsed);
        }
        Ok(Some(title))
    }

    /// Marks a manifest's lost segments as gaps, stores it, and adds it to `manifests`.
    pub(super) async fn store_manifest(
        &self,
        write: &TitleWrite<'_>,
        stream: &LiveStream,
        manifests: &mut ParsedManifests,
        path: &FilePath,
        stamp: u64,
        mut text: Bytes,
    ) -> Result<File, Error> {
        let stored = self.parse_stored_manifests(stream, manifests).await?;
        let title = stored.unwrap_or_else(|| Title::new(stream.name.clone(), write.title).into());
        let state = self.streams.state(stream, &title, manifests);
        let mut parsed = parse(&state, path, &text)?;
        let lost = segments::lost_lines(&state, path, stamp, &parsed);
        if !lost.is_empty() {
            text = manifest::mark_gaps(&text, &lost).into();
            parsed = parse(&state, path, &text)?;
        }

        let body = futures_util::stream::iter([Ok(text)]);
        let mut file = self.store_body(write, body, stamp).await?;
        if parsed.live {
            file.live_ms = Some(parsed.segment_duration.unwrap_or_default().as_millis() as u32);
        }
        manifests.insert(path, &file, parsed);
        Ok(file)
    }

    /// Stores a body piece by piece as it comes, so that a large one is never in memory whole.
    pub(super) async fn store_body(
        &self,
        write: &TitleWrite<'_>,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
        stamp: u64,
    ) -> Result<File, Error> {
        let mut pieces = Vec::new();
        let mut buffer = BytesMut::new();
        let mut reserved = None;
        while let Some(chunk) = body.next().await.transpose()? {
            reserved = Some(self.reserve_more(reserved, chunk.len()).await?);
            buffer.extend_from_slice(&chunk);
            while buffer.len() >= MAX_OBJECT_BYTES {
                let bytes = buffer.split_to(MAX_OBJECT_BYTES).freeze();
                pieces.push(self.store_piece(write, bytes).await?);
                reserved = None;
            }
        }
        if !buffer.is_empty() {
            pieces.push(self.store_piece(write, buffer.freeze()).await?);
        }

        let mut file = File::new(pieces);
        file.pushed = Some(PushRecord { stamp, ..PushRecord::default() }.into());
        Ok(file)
    }

    /// Adds the memory for one more chunk of an upload to what is `reserved` for it.
    async fn reserve_more(
        &self,
        reserved: Option<Reservation>,
        bytes: usize,
    ) -> Result<Reservation, Error> {
        let more = self.reader.memory.reserve(bytes, MEMORY_TIMEOUT).await?;
        Ok(reserved.into_iter().fold(more, Reservation::merge))
    }

    /// Stores one piece. No manifest has given its position yet, so it is placed by its hash, like
    /// a file that is in no track.
    async fn store_piece(&self, write: &TitleWrite<'_>, bytes: Bytes) -> Result<Piece, Error> {
        let mut piece = Piece::of(&bytes);
        let wanted = target::holders_outside_tracks(&self.catalog.peek().roster, piece.hash);
        piece.holders = write.store(piece.hash, bytes, wanted).await?;
        Ok(piece)
    }

    /// Collects the body of a pushed manifest in memory.
    async fn receive_manifest(
        &self,
        mut body: impl Stream<Item = Result<Bytes, BodyError>> + Unpin,
    ) -> Result<Bytes, Error> {
        let mut text = BytesMut::new();
        let mut reserved = None;
        while let Some(chunk) = body.next().await.transpose()? {
            if (text.len() + chunk.len()) as u64 > MAX_MANIFEST_BYTES {
                return Err(Error::ManifestTooLarge);
            }
            reserved = Some(self.reserve_more(reserved, chunk.len()).await?);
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

    /// Reads a manifest back from the backends. A file that is too large to be one reads as empty.
    pub(super) async fn read_stored_manifest(
        &self,
        title: &Arc<Title>,
        path: &FilePath,
        file: &File,
    ) -> Result<Bytes, Error> {
        if file.size() > MAX_MANIFEST_BYTES {
            return Ok(Bytes::new());
        }
        let mut text = BytesMut::new();
        for piece in file.pieces() {
            text.extend(self.reader.read_uncached(title, path, piece).await?);
        }
        Ok(text.freeze())
    }
}

/// Checks a request's precondition against the newest version that was pushed of the file at `path`.
fn check(precondition: &Precondition, title: &Title, path: &FilePath) -> Result<(), write::Error> {
    // A staged manifest has no date yet, so the date is that of the version that is served.
    let modified = title.file(path.as_str()).and_then(|(_, file)| title.date_of(file));
    Ok(precondition.check(modified, || Some(title.newest_file(path.as_str())?.1.digest()))?)
}
