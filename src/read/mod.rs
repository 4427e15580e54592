//! Getting verified bytes out of the store, whatever the backends do.
//!
//! Every response is a list of [`Part`]s. [`Reader::stream`] reads them in parallel and yields them
//! in order; each piece comes from the cache, or from a race among its holders.

mod cache;
mod damage;
mod error;
mod events;
mod fetch;
mod hedge_budget;
mod metrics;
mod part;
mod payload;
mod plan;
mod probe;
mod race;
mod read_ahead;
mod reader;
mod request_limiter;
mod stream;

pub use error::Error;
pub use events::{Event, Watcher};
pub use metrics::{LATENCY_BUCKETS, RegistryExt};
pub use part::{BatchPosition, Part, Parts};
pub use payload::Chunk;
pub use plan::{ReadPlan, Unplannable};
pub use reader::Reader;
pub use stream::Content;
