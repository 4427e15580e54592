//! The origin, driven as its users drive it.
#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;

mod media;
