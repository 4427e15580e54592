//! Storing pieces on the backends, and publishing them in the catalog.
//!
//! The order of steps is what keeps data safe. To add: pin, store r+1 copies, then name them in the
//! catalog. To remove: unname, wait out the grace, then delete what is still unnamed and unpinned.
//! A crash in between leaves litter and nothing worse.

mod changed_titles;
mod error;
mod job;
mod meter;
mod pins;
pub mod target;
mod title_write;
mod writer;

pub use error::{BodyError, Conflict, Error};
pub use job::Job;
pub use meter::{Progress, ProgressMeter};
pub use pins::Orphan;
pub use title_write::TitleWrite;
pub use writer::{PARALLEL_PIECES, Writer};
