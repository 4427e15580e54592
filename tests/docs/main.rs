//! Checks that the manual is true: its links lead somewhere, its commands work, and so do the files
//! that it gives for other programs.
#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;
mod deploy;
mod links;
mod low_latency;
mod nginx;
mod page;
mod ports;
mod proxy;
mod recovering;
mod standby;
mod tutorial;
mod upgrading;
