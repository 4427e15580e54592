//! Keeping the store as it should be: moving, repairing, scrubbing, sweeping and reshaping.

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
pub use state::{Maintenance, MaintenanceSettings};
