//! Keeping a title's [recording](crate::catalog::Rendition) in step with what its encoder pushes.
//! There is no I/O here, and the time is an argument.
//!
//! [`sources`] finds the segments that are new, [`append`] adds them, and [`trim`] lets old ones go.

mod append;
mod sources;
mod trim;

pub use sources::{can_record, record_listed, record_unlisted};
pub use trim::trim;
