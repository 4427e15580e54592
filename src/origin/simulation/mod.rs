//! A seeded simulation of real origins, on backends in memory and with a paused clock.
//!
//! A run is a series of [`episodes`], each with a new store and a seed of its own. An episode takes
//! random [`steps`], and the [`audit`] checks the storage invariants after every one.
//! `STRIPECAST_SIM_SEED` sets the first seed, and `STRIPECAST_SIM_OPS` the number of steps.
//!
//! In every other episode an [`encoder`] also pushes a live stream. [`push_steps`] delivers its
//! requests, [`push_model`] records them, and [`push_audit`] and [`push_progress`] check the result.
//!
//! In one episode of three, the origins are a [`group`] of standbys.
//!
//! The [`incidents`], [`parity`], [`unattended`] and [`upgrades`] use the same world for scripted failures, and
//! [`low_latency`] for the rules of HLS.

mod audit;
mod disks;
mod encoder;
mod episodes;
mod films;
mod formats;
mod group;
mod healing;
mod history;
mod incidents;
mod indexes;
mod link;
mod long;
mod low_latency;
mod model;
mod parity;
mod protection;
mod push_audit;
mod push_model;
mod push_progress;
mod push_steps;
mod quick;
mod random;
mod script;
mod settings;
mod steps;
mod unattended;
mod upgrades;
mod world;
