//! Live ingest: a title that an encoder pushes file by file.
//!
//! Each upload is stored and then committed, in whatever order it comes. A manifest is only
//! *staged* at first; [`order`] decides when it may be served, and [`desk`] works out what that
//! does to the tracks and to the files that it no longer names.

mod arrivals;
mod desk;
mod error;
mod order;
mod tracks;
mod uploads;

pub use arrivals::Refusal;
pub use error::Error;
pub use uploads::{Ingest, PushOutcome};
