//! The backends that store objects, and what the origin knows about each of them.
//!
//! A folder, a node and an S3 bucket each implement the [`Backend`] trait. A [`Member`] wraps one
//! backend and adds injected faults, deadlines, retries, a limit on reads and its [`health`]. The [`Fleet`]
//! holds the members by id.

mod bucket;
pub mod client;
mod connect;
#[cfg(test)]
mod contract;
mod diagnose;
mod durable;
mod fault;
mod fleet;
mod folder;
pub mod health;
mod interface;
mod key;
pub mod mapped;
mod member;
#[cfg(test)]
mod member_tests;
mod memory;
mod node;
mod object;
mod proxy;
mod retry;
mod s3;
mod s3_error;
mod spec;
mod speed;
mod traffic;

pub use bucket::Bucket;
pub use connect::{Connect, Connector};
pub use diagnose::{Control, diagnose};
pub use fault::Fault;
pub use fleet::Fleet;
pub use folder::{Folder, Outgoing};
#[cfg(test)]
pub use interface::Chunks;
pub use interface::{Backend, Error, MAX_OBJECT_BYTES};
pub use key::Key;
pub use member::{BytesReceived, Member, Priority};
pub use memory::{MemoryBudget, Overloaded, Reservation};
pub use object::ObjectRef;
pub use retry::Backoff;
pub use spec::Spec;
pub use speed::SpeedEstimate;
pub use traffic::UploadTime;
