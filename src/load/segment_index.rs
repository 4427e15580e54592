//! Finds the segments of a single DASH file, by reading its index (the `sidx` box) from the server.

use std::io;
use std::ops::Range;

use anyhow::{Context, Result, bail};
use reqwest::Url;

use super::host::{HostClient, Resource};
use super::redact;
use crate::manifest::index;

const INDEX_READ_BYTES: u64 = 16 << 10;
const MAX_INDEX_READS: usize = 1000;

/// Divides a file by its index. The reader of indexes cannot wait, so each time that it asks for
/// bytes that have not been fetched, they are, and it starts again.
pub async fn read_index(
    host: &HostClient,
    url: &Url,
    index: &Range<u64>,
) -> Result<Vec<Range<u64>>> {
    let mut fetched: Vec<(u64, Vec<u8>)> = Vec::new();
    let mut wanted = index.start..index.start;
    for _ in 0..MAX_INDEX_READS {
        let range = wanted.start..wanted.end.max(wanted.start.saturating_add(INDEX_READ_BYTES));
        let reply = host.read(&Resource { url: url.clone(), range: Some(range) }).await?;
        let size = reply.file_size.with_context(|| {
            format!("the server does not say how long {} is", redact::display_url(url))
        })?;
        fetched.push((wanted.start, reply.body));

        let mut missing = None;
        let mut read = |range: Range<u64>| {
            let found = fetched.iter().find_map(|(start, bytes)| {
                bytes.get(range.start.checked_sub(*start)? as usize..(range.end - start) as usize)
            });
            found.map(<[u8]>::to_vec).ok_or_else(|| {
                missing = Some(range);
                io::Error::other("the server sent less than was asked for")
            })
        };
        match (index::segments(&mut read, size, index.clone()), missing) {
            (Ok(ranges), _) => return Ok(ranges),
            (Err(_), Some(range)) if range != wanted => wanted = range,
            (Err(error), _) => bail!("{} {error}", redact::display_url(url)),
        }
    }
    bail!(
        "the index of {} takes over {MAX_INDEX_READS} reads; package it with one sidx box",
        redact::display_url(url)
    )
}
