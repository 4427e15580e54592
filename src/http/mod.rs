//! HTTP for the origin and the node. Requests become calls on an [`crate::origin::Origin`].
//!
//! [`transport`] accepts connections, [`dispatch`] does what every request needs, and [`router`]
//! lists every route. The handlers are in [`playback`] for viewers, [`ingest`] for encoders
//! and [`admin`] for operators. [`admission`] decides which titles each request may see, and
//! [`forward`] takes a standby's changes to the writer.

mod access;
mod admin;
mod admission;
mod asset;
mod auth;
mod body;
mod caching;
mod compression;
mod conditions;
mod dates;
mod dispatch;
mod forward;
mod ingest;
mod links;
mod metrics;
pub mod node;
mod openapi;
mod playback;
mod players;
mod problem;
mod refusals;
mod router;
mod shaka;
mod state;
mod title_pages;
mod totals;
mod transport;
mod url;
mod webdav;

pub use caching::DEFAULT_MAX_AGE;
pub use dispatch::serve;
pub use links::{LinkKeys, PublicKeys, SigningKey};
pub use players::Players;
pub use state::{Server, Settings};
pub use transport::Listener;
