//! Storing pieces on the backends, and publishing them in the catalog.
//!
//! The order of steps keeps data safe:
//!
//! - To add a piece: pin it, store r+1 copies or a whole row, and then name them in the catalog.
//! - To remove a piece: take it out of the catalog, wait for the grace period, and then delete the
//!   copies that are still neither named nor pinned.
//!
//! A crash between two steps leaves only orphans: copies that the catalog does not name.

mod changed_titles;
mod chunks;
mod error;
mod index;
mod job;
mod meter;
mod parity;
mod pins;
mod precondition;
mod release;
pub mod target;
mod title_write;
mod wanted;
mod writer;

pub use chunks::Chunks;
pub use error::{BodyError, Conflict, Error};
pub use job::{Job, JobFailures};
pub use meter::{Progress, ProgressMeter};
pub use pins::Orphan;
pub use precondition::{Digest, Precondition, Versions};
pub use release::{Release, Surplus};
pub use title_write::TitleWrite;
pub use wanted::WantedRow;
pub use writer::{PARALLEL_PIECES, Writer};
