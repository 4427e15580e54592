//! The kinds of load that a test can make.

use serde::Serialize;

/// The pattern of requests that a test makes. The variants' comments are shown in `--help`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Viewers who play in real time, with a buffer, and count stalls
    Viewers,
    /// Runs of consecutive segments, at a steady rate
    Windows,
    /// Random sets of a track's segments, at a steady rate
    Scattered,
    /// Segments in order, as fast as they come
    Flat,
}
