//! Getting each change to the origin that writes, in a group of standbys.
//!
//! [`change`] says which requests are changes. [`forwarder`] decides where each one goes, and holds
//! it while there is no writer. For that it keeps a [`body_copy`], and a place in the [`queue`].
//! [`client`] sends it, with the headers of [`protocol`].

mod body_copy;
mod change;
mod client;
mod forwarder;
mod protocol;
mod queue;
mod refresher;

pub use change::StoreChange;
pub use forwarder::{Forwarder, OwnChange, Routed};
