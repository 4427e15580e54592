//! The commands on the store as a whole: `status`, `repair` and `reshape`.

mod repair;
mod reshape;
mod status;

pub use repair::Repair;
pub use reshape::Reshape;
pub use status::Status;
