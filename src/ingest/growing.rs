//! A segment that viewers get while it is still being uploaded.
//!
//! These are the only bytes that are served before they are durable. They are held once, however
//! many viewers read them, and if the upload breaks, so does every response that it feeds.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, stream};
use tokio::sync::watch;

use crate::backend::{MemoryBudget, Reservation};
use crate::manifest::FilePath;
use crate::manifest::media::{Fragment, Part, Timing, parts_of};

/// The most bytes and chunks of one upload that are shared. Past either, viewers wait for all of it.
const MAX_BYTES: u64 = 32 << 20;
const MAX_CHUNKS: usize = 16_384;

/// The extensions of the containers that a player can decode as they come.
const EXTENSIONS: [&str; 8] = ["m4s", "mp4", "m4v", "m4a", "cmfv", "cmfa", "fmp4", "webm"];

/// The bytes of one upload so far.
pub struct GrowingFile {
    pub path: FilePath,
    pub stamp: u64,
    content: watch::Sender<Content>,
}

#[derive(Default)]
struct Content {
    chunks: Vec<Bytes>,
    len: u64,
    fragments: Vec<Fragment>,
    stage: UploadState,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum UploadState {
    #[default]
    Arriving,
    /// All its bytes have come. They are being stored.
    Whole,
    Broken,
}

/// The error that ends a response whose upload has broken.
#[derive(Debug, thiserror::Error)]
#[error("the upload of this segment broke off")]
pub struct UploadBroken;

/// As the owner of a [`Bytes`], this keeps memory reserved until the last viewer has been sent them.
struct ReservedChunk {
    bytes: Box<[u8]>,
    _reservation: Reservation,
}

impl GrowingFile {
    /// `None` if a file at `path` is of no use to a player until it is whole.
    pub(super) fn new(path: &FilePath, stamp: u64) -> Option<Self> {
        let is_streamable = EXTENSIONS.contains(&path.extension()?.as_str());
        is_streamable.then(|| Self { path: path.clone(), stamp, content: Default::default() })
    }

    pub fn stage(&self) -> UploadState {
        self.content.borrow().stage
    }

    /// The parts that have come whole, and the stage at that moment.
    pub fn parts(&self, timing: Timing) -> (Vec<Part>, UploadState) {
        let content = self.content.borrow();
        (parts_of(&content.fragments, timing), content.stage)
    }

    /// The bytes in `range` that have come. No byte is copied.
    pub fn slices(&self, range: &Range<u64>) -> Vec<Bytes> {
        let mut slices = Vec::new();
        let mut start = 0;
        for chunk in &self.content.borrow().chunks {
            let end = start + chunk.len() as u64;
            let within = |at: u64| (at.clamp(start, end) - start) as usize;
            if start < range.end && range.start < end {
                slices.push(chunk.slice(within(range.start)..within(range.end)));
            }
            start = end;
        }
        slices
    }

    /// All its bytes, from the first, as they come.
    pub fn stream(&self) -> impl Stream<Item = Result<Bytes, UploadBroken>> + use<> {
        stream::try_unfold((self.content.subscribe(), 0), |(mut content, sent)| async move {
            let has_news =
                |it: &Content| it.chunks.len() > sent || it.stage != UploadState::Arriving;
            let next = match content.wait_for(has_news).await {
                Ok(now) if now.stage != UploadState::Broken => now.chunks.get(sent).cloned(),
                _ => return Err(UploadBroken),
            };
            Ok(next.map(|chunk| (chunk, (content, sent + 1))))
        })
    }

    /// Adds a chunk. `fragments` are all that have come whole with it. Returns whether a playlist
    /// may now differ.
    pub(super) fn push(
        &self,
        chunk: &[u8],
        fragments: &[Fragment],
        memory: &Arc<MemoryBudget>,
    ) -> bool {
        let content = self.content.borrow();
        let has_room =
            content.len + chunk.len() as u64 <= MAX_BYTES && content.chunks.len() < MAX_CHUNKS;
        let has_new_parts = fragments.len() != content.fragments.len();
        if content.stage != UploadState::Arriving {
            return false;
        }
        drop(content);

        let Some(reservation) = has_room.then(|| memory.try_reserve_spare(chunk.len())).flatten()
        else {
            self.end(UploadState::Broken);
            return true;
        };
        let chunk =
            Bytes::from_owner(ReservedChunk { bytes: chunk.into(), _reservation: reservation });
        self.content.send_modify(|content| {
            content.len += chunk.len() as u64;
            content.chunks.push(chunk);
            if has_new_parts {
                content.fragments = fragments.to_vec();
            }
        });
        has_new_parts
    }

    /// Ends the file, unless it has ended already.
    pub(super) fn end(&self, stage: UploadState) {
        self.content.send_modify(|content| {
            if content.stage == UploadState::Arriving {
                content.stage = stage;
            }
        });
    }
}

impl AsRef<[u8]> for ReservedChunk {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
