//! Checks that the manual is true: its links lead somewhere, its tutorial works, and so does its
//! configuration for nginx.
#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;
mod links;
mod low_latency;
mod nginx;
mod ports;
mod proxy;
mod standby;
mod tutorial;
