//! Places that keep objects, and what the origin knows about each.
//!
//! [`Backend`] is the whole contract; a folder, a node and an S3 bucket meet it. A [`Member`] wraps
//! one with injected faults, deadlines, a cap on reads and its [`health`], and the [`Fleet`] holds
//! the members by id.

pub mod client;
mod connect;
#[cfg(test)]
mod contract;
mod fault;
mod fleet;
mod folder;
pub mod health;
mod interface;
mod key;
pub mod mapped;
mod member;
mod memory;
mod node;
mod object;
mod s3;
mod spec;
mod speed;

pub use connect::{Connect, Connector};
pub use fault::Fault;
pub use fleet::Fleet;
pub use folder::Folder;
#[cfg(test)]
pub use interface::Chunks;
pub use interface::{Backend, Error, MAX_OBJECT_BYTES};
pub use key::Key;
pub use member::{BytesReceived, Member, Priority, with_timeout};
pub use memory::{MemoryBudget, Overloaded, Reservation};
pub use object::ObjectRef;
pub use s3::Bucket;
pub use spec::Spec;
pub use speed::SpeedEstimate;
