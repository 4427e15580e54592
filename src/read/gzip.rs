//! Compressing text with gzip, and keeping the result so that each text is compressed once.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::time::timeout;

use super::error::Error;
use super::extent::Extents;
use super::gzip_cache::ENTRY_OVERHEAD_BYTES;
use super::reader::Reader;
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{File, Title, offload};
use crate::manifest::FilePath;

/// The longest text that may be compressed whole.
pub const MAX_GZIP_INPUT_BYTES: u64 = 8 << 20;

/// A little more than the memory that an encoder takes for its tables.
pub const GZIP_ENCODER_BYTES: usize = 512 << 10;

/// How long a request waits for a text to be compressed, whether for itself or for another.
const COMPRESSION_TIMEOUT: Duration = Duration::from_secs(10);

impl Reader {
    /// A file of at most [`MAX_GZIP_INPUT_BYTES`], compressed.
    pub async fn gzip_file(
        self: &Arc<Self>,
        title: &Arc<Title>,
        path: &FilePath,
        file: &File,
    ) -> Result<Bytes, Error> {
        // With the cache of pieces turned off, every request must read from the backends.
        if self.cache.is_some()
            && let Some(compressed) = self.gzip_cache.get(&file.digest())
        {
            self.metrics.cache_hits.inc();
            return Ok(compressed);
        }

        // This is boxed to keep the future of the usual case, above, small.
        Box::pin(async {
            let extents = Extents::of(path, file, &(0..file.size()));
            let chunks = self.stream(title, extents, None).await?.into_chunks().await?;
            let text = chunks.into_iter().map(|chunk| chunk.bytes).collect();
            Ok(self.gzip(file.digest(), text).await?)
        })
        .await
    }

    /// The chunks of `text`, compressed. Calls with the same `digest` share one result.
    pub async fn gzip(&self, digest: [u8; 16], text: Vec<Bytes>) -> Result<Bytes, Overloaded> {
        let compress = async {
            let len: usize = text.iter().map(Bytes::len).sum();
            let reservation = self.reserve(GZIP_ENCODER_BYTES + len).await?;
            self.metrics.compressions.inc();
            Ok(offload(len, move || compress(&text, reservation)).await)
        };
        let shared = self.gzip_cache.get_or_insert_async(&digest, compress);
        timeout(COMPRESSION_TIMEOUT, shared).await.unwrap_or(Err(Overloaded))
    }
}

/// Compresses `text`. The result keeps as much of `reservation` as it needs.
fn compress(text: &[Bytes], mut reservation: Reservation) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    for chunk in text {
        encoder.write_all(chunk).expect("writing to a Vec cannot fail");
    }
    let bytes = encoder.finish().expect("writing to a Vec cannot fail").into_boxed_slice();

    reservation.shrink_to(bytes.len() + ENTRY_OVERHEAD_BYTES);
    Bytes::from_owner(Compressed { bytes, _reservation: reservation })
}

/// As the owner of a [`Bytes`], this keeps memory reserved while the cache or a response has them.
struct Compressed {
    bytes: Box<[u8]>,
    _reservation: Reservation,
}

impl AsRef<[u8]> for Compressed {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
