//! A seeded simulation of the real catalog and writer, on backends in memory and a paused clock.
//!
//! A run is a series of episodes, each with a new store and a seed of its own. An episode takes
//! random [`steps`], and the [`audit`] checks the storage invariants after every one.
//! `STRIPECAST_SIM_SEED` sets the first seed, and `STRIPECAST_SIM_OPS` the number of steps.

mod audit;
mod disks;
mod episodes;
mod films;
mod healing;
mod history;
mod incidents;
mod link;
mod model;
mod random;
mod steps;
mod world;
