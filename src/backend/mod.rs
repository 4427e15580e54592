//! The backends that store objects, and what the origin knows about each of them.
//!
//! A folder, a node and an S3 bucket each implement the [`Backend`] trait. A [`Member`] wraps one
//! backend and adds injected faults, deadlines, a limit on reads and its [`health`]. The [`Fleet`]
//! holds the members by id.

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
