//! Catalog records as they are stored on a backend: their names, their framing and their text.

mod framing;
mod name;
mod replay;

#[cfg(any(test, fuzzing))]
pub use framing::unframe;
pub use framing::{Record, RecordText, read, read_roster};
pub use name::{CATALOG, Epoch, LOG, Name, Position};
pub use replay::{TEXT_BYTES_PER_FILE, replay};
