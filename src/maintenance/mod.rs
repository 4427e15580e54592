//! The jobs that keep a store as its catalog and layout say it should be.
//!
//! - The *mover* copies pieces to the backends that the layout wants them on, and makes rows.
//! - *Healing* is the mover making up for the copies on a backend that stays dead.
//! - The *indexer* moves titles that have stopped changing out of the catalog.
//! - A *scan* lists the backends to find orphans and missing copies.
//! - The *sweeper* deletes orphans once their grace period is over.
//! - The *scrubber* slowly reads every copy, to find the corrupt ones.
//!
//! `schedule.rs` runs these in the background. `repair` and `reshape` run them on request.

mod backlog;
mod healing;
mod indexer;
mod move_outcome;
mod mover;
mod pacer;
mod repair;
mod report;
mod reshape;
mod rows;
mod scan;
mod schedule;
mod scrub;
mod state;
mod sweep;
mod title_edit;

pub use healing::Healing;
pub use report::Report;
pub use reshape::{Reshape, ReshapeError, Reshaped};
pub use state::{CopyCounters, IndexSettings, Maintenance, MaintenanceSettings};
