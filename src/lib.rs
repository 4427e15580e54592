//! An HLS and DASH origin built on erasure combinatorial batch codes.

mod backend;
pub mod ecbc;
mod manifest;
