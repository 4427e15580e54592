//! Live ingest: a title that an encoder pushes file by file.
//!
//! Each upload is stored and then committed to the catalog, in whatever order it comes. A manifest
//! is *staged* at first: it is durable, but viewers do not get it. [`readiness`] decides when it may
//! be served, [`publish`] serves it, and [`expiry`] removes the files that no manifest names any
//! more. [`editor`] runs these steps for each request. It also has the origin's own
//! [`recording`] follow the stream. Only [`uploads`], [`media`] and [`timers`] do I/O.
//!
//! Three terms are used throughout:
//!
//! - A *stamp* is the time at which an upload began, in microseconds since 1970. It orders uploads.
//! - A *run* is all that an encoder pushes between one start and the next. A later run may reuse the
//!   file names of an earlier one, so its files are told apart by their stamps.
//! - The *grace* is how long a file stays after the last manifest has stopped naming it.

mod absolute;
mod arrivals;
mod clock;
mod draft;
mod editor;
mod error;
mod expiry;
mod growing;
mod history;
mod media;
mod metadata;
mod outcome;
mod parse;
mod parsed;
mod publish;
mod readiness;
mod recording;
mod refusals;
mod reuse;
mod scanned;
mod second_encoder;
mod segments;
mod state;
mod stream_state;
mod streams;
#[cfg(test)]
mod tests;
mod timers;
mod tracks;
mod transition;
mod uploads;
mod versions;

pub use clock::Clock;
pub use error::Error;
pub use growing::{GrowingFile, UploadState};
pub use outcome::PushOutcome;
pub use refusals::{Refusal, RefusalLog};
pub use stream_state::StreamState;
pub use uploads::Ingest;
