//! Changing the store's shape while it serves: its k, t and r, its layout, or its backends.
//!
//! A reshape only commits a new roster. The mover then copies pieces to where the new layout wants
//! them, and the sweeper deletes the copies that are left over.

mod apply;
mod error;
mod estimate;
mod next_roster;

pub use error::ReshapeError;
pub use estimate::Reshaped;
pub use next_roster::Reshape;
