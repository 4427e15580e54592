//! Storing pieces on the backends, and publishing them in the catalog.
//!
//! The order of steps is what keeps data safe. To add: pin, store r+1 copies, then name them in the
//! catalog. To remove: unname, wait out the grace, then delete what is still unnamed and unpinned.
//! A crash in between leaves litter and nothing worse.

mod agenda;
mod error;
mod job;
mod meter;
mod pins;
mod session;
pub mod target;
mod writer;

pub use error::{BodyError, Conflict, Error};
pub use job::Job;
pub use meter::{Meter, Reading};
pub use pins::Litter;
pub use session::Session;
pub use writer::{PARALLEL_PIECES, Writer};
