//! Reading a small range of a file into memory, for the origin to look into.

use std::ops::Range;
use std::sync::Arc;

use super::{Error, Extents, Reader};
use crate::catalog::{File, Title};
use crate::manifest::FilePath;

impl Reader {
    /// The bytes in `range`, or as many of them as the file has. They come through the cache.
    pub async fn read_range(
        self: &Arc<Self>,
        title: &Arc<Title>,
        path: &FilePath,
        file: &File,
        range: Range<u64>,
    ) -> Result<Vec<u8>, Error> {
        let extents = Extents::of(path, file, &range);
        let chunks = self.stream(title, extents, None).await?.into_chunks().await?;
        Ok(Vec::from_iter(chunks.iter().map(|chunk| &chunk.bytes[..])).concat())
    }
}
