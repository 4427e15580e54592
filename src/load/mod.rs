//! A load test for any HLS or DASH server.
//!
//! [`LoadTest::prepare`] reads the manifests, and finds out whether the server is a stripecast
//! origin. [`LoadTest::run`] then starts one task for each simulated client: either a `viewer`, or
//! a share of a `workload`. Beside them, the `injector` switches faults on and off, and the
//! `recorder` counts what happens. The result is an `outcome`, which `report` formats.
//!
//! A test contacts only the host in the URL that it was given, whatever a manifest or a redirect
//! names. See [`host::HostClient`].

mod cache_emptier;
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
mod part_cursor;
mod part_viewer;
mod playback;
mod presentation;
mod read_totals;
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
mod viewing;
mod workload;

pub use fault_rule::FaultRule;
pub use measurements::Counts;
pub use mode::Mode;
pub use origin_title::{manifest_url, play_url};
pub use runner::LoadTest;
pub use schedule::RandomFaults;
pub use settings::Settings;
pub use thresholds::Thresholds;
