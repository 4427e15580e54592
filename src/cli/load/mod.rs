//! `stripecast load`: turns flags into a load test, and shows its progress and result.

mod args;
mod progress;

pub use args::Args;
