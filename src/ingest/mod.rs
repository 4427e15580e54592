//! Live ingest: a title that an encoder pushes file by file.
//!
//! Each upload is stored and then committed to the catalog, in whatever order it comes. A manifest
//! is *staged* at first: it is durable, but viewers do not get it. [`readiness`] decides when it may
//! be served, and [`editor`] works out what serving it does to the tracks and to the files that it
//! no longer names. Only [`uploads`] and [`timers`] do I/O.
//!
//! Three terms are used throughout:
//!
//! - A *stamp* is the time at which an upload began, in microseconds since 1970. It orders uploads.
//! - A *run* is all that an encoder pushes between one start and the next. A later run may reuse the
//!   file names of an earlier one, so its files are told apart by their stamps.
//! - The *grace* is how long a file stays after the last manifest has stopped naming it.

mod arrivals;
mod clock;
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

pub use clock::Clock;
pub use error::Error;
pub use outcome::PushOutcome;
pub use refusals::{Refusal, RefusalLog};
pub use uploads::Ingest;
