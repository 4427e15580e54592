//! A load test for any HLS or DASH server.
//!
//! [`Test::prepare`] reads the manifests and finds out whether the server is a stripecast origin.
//! [`Test::run`] then drives a crowd of agents, each with its own connection, while one task
//! injects faults and another samples the tally. Every request goes through [`host::Host`], which
//! asks one host and no other.

mod agent;
mod edition;
mod failure;
mod fault_rule;
mod faults;
mod host;
mod ledger;
mod measurements;
mod mode;
mod origin;
mod outcome;
mod playback;
mod programme;
mod redact;
pub mod report;
mod runner;
mod schedule;
mod segment_index;
mod settings;
mod tally;
mod thresholds;
pub mod units;
mod viewer;
mod workload;

pub use fault_rule::Rule;
pub use measurements::Counts;
pub use mode::Mode;
pub use origin::manifest_url;
pub use runner::Test;
pub use schedule::RandomFaults;
pub use settings::Settings;
pub use thresholds::Thresholds;
