//! An HLS and DASH origin built on erasure combinatorial batch codes.

mod backend;
mod catalog;
pub mod ecbc;
mod manifest;
mod read;
mod write;
