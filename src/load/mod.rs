//! A load test for any HLS or DASH server.
//!
//! [`LoadTest::prepare`] reads the manifests and finds out whether the server is a stripecast origin.
//! [`LoadTest::run`] then drives a crowd of agents, each with its own connection, while one task
//! injects faults and another samples the tally. Every request goes through [`host::Host`], which
//! asks one host and no other.

mod checksums;
mod failure;
mod fault_rule;
mod host;
mod injector;
mod manifest_version;
mod measurements;
mod mode;
mod origin_title;
mod outcome;
mod playback;
mod presentation;
mod recorder;
mod redact;
pub mod report;
mod requester;
mod runner;
mod schedule;
mod segment_index;
mod settings;
mod thresholds;
pub mod units;
mod viewer;
mod workload;

pub use fault_rule::FaultRule;
pub use measurements::Counts;
pub use mode::Mode;
pub use origin_title::manifest_url;
pub use runner::LoadTest;
pub use schedule::RandomFaults;
pub use settings::Settings;
pub use thresholds::Thresholds;
