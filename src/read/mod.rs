//! Reads verified bytes from the store, even while backends fail or are slow.
//!
//! Every response is a list of [`Part`]s. [`Reader::stream`] reads the parts in parallel and yields
//! them in order. Each piece comes from the cache or from one of the backends that hold it.

mod cache;
mod damage;
mod diagnose;
mod error;
mod events;
mod fetch;
mod gzip;
mod gzip_cache;
mod hedge_budget;
mod index;
mod index_cache;
mod metrics;
mod part;
mod payload;
mod plan;
mod probe;
mod race;
#[cfg(test)]
mod race_tests;
mod read_ahead;
mod reader;
mod request_limiter;
mod sample;
mod stream;
mod suspects;
mod whole;

pub use error::Error;
pub use events::{Event, Watcher};
pub use gzip::{GZIP_ENCODER_BYTES, MAX_GZIP_INPUT_BYTES};
pub use metrics::{LATENCY_BUCKETS, Metrics, RegistryExt};
pub use part::{BatchPosition, Part, Parts};
pub use payload::Chunk;
pub use plan::{ReadPlan, Unplannable};
pub use reader::Reader;
pub use stream::Content;
