//! Erasure combinatorial batch codes: where to keep segments, and how to read them back.
//!
//! A code keeps plain copies of `n` segments on `m` backends so that a batch of `k`
//! segments can be read in one *round*, at most `t` from each backend, while any `r`
//! backends are down. The theory is from Le, Dau, Ngo and Nguyen, "New Results on Erasure
//! Combinatorial Batch Codes". Nothing here does I/O or reads a clock. Segments and
//! backends count from 0.
//!
//! A [`Layout`] says who holds each segment, and routes a *window* (up to `k` consecutive
//! segments) in closed form. [`schedule`] reads any other set in the fewest rounds, and
//! [`verify()`] tests whether any placement at all is a code.
//!
//! [`LayoutKind::Parity`] is not from the paper. It keeps the stripes, and has Reed–Solomon parity
//! in place of the replicas.
//!
//! ```
//! use stripecast::ecbc::{BackendSet, Layout, LayoutKind, Params, schedule};
//!
//! // Three segments at a time, one from each backend, with two backends down.
//! let params = Params::new(3, 1, 2)?;
//! let layout = Layout::new(LayoutKind::Consecutive, params, None)?;
//! let down = BackendSet::from_iter([1, 4]);
//!
//! let route = layout.route(4..7, down).expect("a window, with at most r down");
//! assert_eq!([4, 5, 6].map(|i| route.backend(i)), [3, 2, 0]);
//!
//! // Segments 1, 4 and 7 share a stripe, and only one of their holders is left.
//! let placement = layout.placement(Some(9));
//! let live = [1, 4, 7].map(|i| placement.holders(i) - down);
//! assert_eq!(schedule(&live, params.t())?.rounds(), 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backend_set;
mod batch;
mod bound;
mod layout;
pub(crate) mod list;
mod matching;
mod overload;
mod packing;
mod params;
mod placement;
pub(crate) mod reed_solomon;
#[cfg(test)]
mod reed_solomon_tests;
mod route;
pub(crate) mod rows;
mod subsets;
mod verify;

pub use backend_set::{BackendSet, Backends};
pub use layout::{Layout, LayoutKind, Role};
pub use matching::{Read, Schedule, Witness, one_round, schedule};
pub use overload::TooLarge;
pub use params::{Params, ShapeError};
pub use placement::Placement;
pub use route::Route;
pub use verify::{Batches, Counterexample, Verdict, verify};
