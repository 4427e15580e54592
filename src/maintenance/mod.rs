//! Keeping the store as it should be: moving, repairing, scrubbing, sweeping and reshaping.

mod mover;
mod repair;
mod reshape;
mod scrub;
mod state;
mod sweep;
mod upkeep;

pub use repair::Report;
pub use reshape::{Reshape, ReshapeError, Reshaped};
pub use state::{Maintenance, MaintenanceSettings};
