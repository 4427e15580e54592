//! Reads verified bytes from the store, even while backends fail or are slow.
//!
//! Every response is a list of [`Extent`]s. [`Reader::stream`] reads the extents in parallel and yields
//! them in order. Each piece comes from the cache, from one of the backends that hold it, or from
//! the other shards of its row.

mod attempt;
mod batch_reads;
mod cache;
mod damage;
mod diagnose;
mod error;
mod events;
mod extent;
mod fetch;
mod gzip;
mod gzip_cache;
mod hedge_budget;
mod index;
mod index_cache;
mod job;
mod metrics;
mod payload;
mod plan;
mod probe;
mod race;
#[cfg(test)]
mod race_tests;
mod range;
mod read_ahead;
mod reader;
mod rebuild;
mod rebuild_memory;
mod request_limiter;
mod sample;
mod shard_reads;
mod stream;
mod suspects;

pub use error::Error;
pub use events::{Event, Watcher};
pub use extent::{BatchPosition, Extent, Extents};
pub use gzip::{GZIP_ENCODER_BYTES, MAX_GZIP_INPUT_BYTES};
pub use metrics::{LATENCY_BUCKETS, Metrics, RegistryExt};
pub use payload::Chunk;
pub use plan::{ReadPlan, Unplannable};
pub use reader::Reader;
pub use stream::Content;
