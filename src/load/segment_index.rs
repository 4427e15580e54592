//! Finds the segments of a single DASH file, by reading its index (the `sidx` box) from the server.

use std::io;
use std::ops::Range;

use anyhow::{Context, Result, bail};
use reqwest::Url;

use super::host::{HostClient, Resource};
use super::redact;
use crate::manifest::index;

/// The least that is fetched at a time, so that one request usually gets a whole index.
const MIN_READ_BYTES: u64 = 16 << 10;

/// The most requests that one file's index may take. An index can be a chain of many boxes.
const MAX_INDEX_READS: usize = 1000;

/// Bytes of the file that have been fetched.
struct FetchedRange {
    start: u64,
    bytes: Vec<u8>,
}

/// The byte range of each segment of the file at `url`, whose index is at `index`.
///
/// The parser of indexes is synchronous, so it cannot wait for a request. Whenever it asks for
/// bytes that have not been fetched, this function fetches them and runs the parser again.
pub async fn read_index(
    host: &HostClient,
    url: &Url,
    index: &Range<u64>,
) -> Result<Vec<Range<u64>>> {
    let shown_url = redact::display_url(url);
    let mut fetched = Vec::new();
    let mut wanted = index.start..index.start;

    for _ in 0..MAX_INDEX_READS {
        let end = wanted.end.max(wanted.start.saturating_add(MIN_READ_BYTES));
        let resource = Resource { url: url.clone(), range: Some(wanted.start..end) };
        let reply = host.read(&resource).await?;
        let file_size = reply
            .file_size
            .with_context(|| format!("the server does not say how long {shown_url} is"))?;
        fetched.push(FetchedRange { start: wanted.start, bytes: reply.body });

        let mut missing = None;
        let mut read = |range: Range<u64>| {
            if let Some(bytes) = fetched.iter().find_map(|part| part.get(&range)) {
                return Ok(bytes.to_vec());
            }
            missing = Some(range);
            Err(io::Error::other("the server sent less than was asked for"))
        };
        let error = match index::segments(&mut read, file_size, index.clone()) {
            Ok(ranges) => return Ok(ranges),
            Err(error) => error,
        };

        // If the bytes that were just requested are still missing, asking again would not help.
        match missing {
            Some(range) if range != wanted => wanted = range,
            _ => bail!("{shown_url} {error}"),
        }
    }
    bail!(
        "the index of {shown_url} takes over {MAX_INDEX_READS} reads; package it with one sidx box"
    )
}

impl FetchedRange {
    /// The file's bytes in `range`, if all of them are here.
    fn get(&self, range: &Range<u64>) -> Option<&[u8]> {
        let from = range.start.checked_sub(self.start)?;
        let until = range.end - self.start;
        self.bytes.get(from as usize..until as usize)
    }
}
