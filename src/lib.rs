//! An HLS and DASH origin built on erasure combinatorial batch codes.

pub mod ecbc;
mod manifest;
