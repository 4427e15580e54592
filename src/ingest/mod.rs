//! Live ingest: a title that an encoder pushes file by file.
//!
//! Each upload is stored and then committed, in whatever order it comes. A manifest is only
//! *staged* at first; [`readiness`] decides when it may be served, and [`editor`] works out what that
//! does to the tracks and to the files that it no longer names.

mod arrivals;
mod editor;
mod error;
mod expiry;
mod outcome;
mod parsed;
mod readiness;
mod refusals;
mod state;
mod streams;
mod timers;
mod tracks;
mod transition;
mod uploads;
mod versions;

pub use error::Error;
pub use outcome::PushOutcome;
pub use refusals::Refusal;
pub use uploads::Ingest;
