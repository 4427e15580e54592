//! An HLS and DASH origin built on erasure combinatorial batch codes. An "erasure" here is a
//! lost backend: segments are stored as plain copies, or as one plain copy and parity.
//!
//! The library's public part is [`ecbc`], the mathematics, which can be used on its own. The origin
//! is used through the `stripecast` program and its HTTP routes.

mod api;
mod backend;
mod catalog;
mod cli;
pub mod ecbc;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod http;
mod ingest;
mod load;
mod maintenance;
mod manifest;
mod origin;
mod package;
mod play;
mod read;
mod tls;
mod write;

pub use cli::main;
