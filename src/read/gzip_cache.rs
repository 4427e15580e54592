//! The cache of compressed texts.
//!
//! An entry's key is a hash of the plain text, so no change to a title can make it stale.

use bytes::Bytes;
use quick_cache::{OptionsBuilder, Weighter};

/// The size of the cache. It has room for the longest text, even if that does not shrink.
const CACHE_BYTES: u64 = 16 << 20;

/// Added to each entry's size for its bookkeeping, so that tiny texts cannot overfill the cache.
pub const ENTRY_OVERHEAD_BYTES: usize = 256;

/// The size of an entry that is assumed when sizing the cache's table.
const TYPICAL_ENTRY_BYTES: u64 = 2 << 10;

/// Compressed texts, by the digest of the plain text.
pub type GzipCache = quick_cache::sync::Cache<[u8; 16], Bytes, SizeWeighter>;

pub fn new() -> GzipCache {
    let options = OptionsBuilder::new()
        .weight_capacity(CACHE_BYTES)
        .estimated_items_capacity((CACHE_BYTES / TYPICAL_ENTRY_BYTES) as usize)
        .shards(1)
        .build()
        .expect("the options are complete");
    GzipCache::with_options(options, SizeWeighter, Default::default(), Default::default())
}

/// Makes the cache measure its entries in bytes.
#[derive(Clone)]
pub struct SizeWeighter;

impl Weighter<[u8; 16], Bytes> for SizeWeighter {
    fn weight(&self, _: &[u8; 16], compressed: &Bytes) -> u64 {
        (compressed.len() + ENTRY_OVERHEAD_BYTES) as u64
    }
}
