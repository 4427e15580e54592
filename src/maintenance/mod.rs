//! The jobs that keep a store as its catalog and layout say it should be.
//!
//! - The *mover* copies pieces to the backends that the layout wants them on.
//! - A *scan* lists the backends to find orphans and missing copies.
//! - The *sweeper* deletes orphans once their grace period is over.
//! - The *scrubber* slowly reads every copy, to find the corrupt ones.
//!
//! `schedule.rs` runs these in the background. `repair` and `reshape` run them on request.

mod mover;
mod repair;
mod report;
mod reshape;
mod scan;
mod schedule;
mod scrub;
mod state;
mod sweep;

pub use report::Report;
pub use reshape::{Reshape, ReshapeError, Reshaped};
pub use state::{CopyCounters, Maintenance, MaintenanceSettings};
