//! A seeded simulation of real origins, on backends in memory and with a paused clock.
//!
//! A run is a series of [`episodes`], each with a new store and a seed of its own. An episode takes
//! random [`steps`], and the [`audit`] checks the storage invariants after every one.
//! `STRIPECAST_SIM_SEED` sets the first seed, and `STRIPECAST_SIM_OPS` the number of steps.
//!
//! The [`incidents`] use the same simulated world for scripted failures.

mod audit;
mod disks;
mod episodes;
mod films;
mod healing;
mod history;
mod incidents;
mod link;
mod long;
mod model;
mod quick;
mod random;
mod steps;
mod world;
