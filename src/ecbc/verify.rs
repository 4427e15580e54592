//! Tests whether a placement is a code, by Theorems 5 and 8 and the same condition for windows.
//!
//! A placement fails exactly when some set of backends is overloaded, as `overload.rs` defines
//! it. So we search sets of backends rather than batches, and build the failing batch afterwards.

use std::iter::repeat_n;
use std::num::NonZeroUsize;

use super::overload::{Overload, OverloadSearch, TooLarge};
use super::{BackendSet, Params};

/// Tests whether `holders`, a set for each segment, serve all `batches` in one round with
/// any r backends down. If the track has fewer than k segments, all of them form a batch.
///
/// # Errors
///
/// The problem is hard in general, so the search stops after a fixed amount of work rather
/// than guess. [`Batches::ANY`] is always decided for up to 22 backends.
///
/// ```
/// use stripecast::ecbc::{Batches, Layout, LayoutKind, Params, Verdict, verify};
///
/// let params = Params::new(3, 1, 2)?;
/// let placement = Layout::new(LayoutKind::Consecutive, params, None)?.placement(Some(9));
/// let holders = Vec::from_iter((0..9).map(|i| placement.holders(i)));
/// assert_eq!(verify(&holders, params, Batches::CONSECUTIVE)?, Verdict::Valid);
///
/// let Verdict::Invalid(proof) = verify(&holders, params, Batches::ANY)? else {
///     panic!("segments on one stripe compete for it");
/// };
/// assert_eq!((proof.segments, Vec::from_iter(proof.down)), (vec![0, 3], vec![0, 3]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn verify(
    holders: &[BackendSet],
    params: Params,
    batches: Batches,
) -> Result<Verdict, TooLarge> {
    let repeats = batches.repeats.get().min(params.k());
    let mut search = OverloadSearch::new(params, repeats);
    let overload = if batches.consecutive {
        search.find_in_windows(holders)?
    } else {
        let backends = search.find_in_track(holders)?;
        backends.map(|backends| Overload { backends, segments: 0..holders.len() })
    };
    let Some(Overload { backends, segments }) = overload else {
        return Ok(Verdict::Valid);
    };

    let batch = if batches.consecutive && repeats == 1 {
        segments.collect()
    } else {
        // Ask for one read more than the overloaded backends can serve.
        let held_only_there = segments.filter(|&segment| holders[segment].is_subset(backends));
        let reads = held_only_there.flat_map(|segment| repeat_n(segment, repeats));
        reads.take(search.capacity(backends.len()) + 1).collect()
    };
    let down = backends.lowest(params.r());
    Ok(Verdict::Invalid(Counterexample { segments: batch, down }))
}

/// The batches that a code must serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Batches {
    /// Whether a batch must lie within k consecutive segments.
    consecutive: bool,
    /// How many times a batch may ask for the same segment.
    repeats: NonZeroUsize,
}

impl Batches {
    /// Any k segments.
    pub const ANY: Self = Self { consecutive: false, repeats: NonZeroUsize::MIN };

    /// Any k consecutive segments.
    pub const CONSECUTIVE: Self = Self { consecutive: true, ..Self::ANY };

    /// Allows a batch of k reads to ask for each segment up to `p` times.
    #[must_use]
    pub const fn with_repeats(self, p: NonZeroUsize) -> Self {
        Self { repeats: p, ..self }
    }
}

/// The answer of [`verify`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Every batch takes one round.
    Valid,
    /// At least one batch cannot be read in one round.
    Invalid(Counterexample),
}

/// A batch that cannot be read in one round while certain backends are down.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counterexample {
    /// The segment of each read, in ascending order. There are at most k. For
    /// [`Batches::CONSECUTIVE`] they are a whole window.
    pub segments: Vec<usize>,
    /// The backends that are down. There are at most r.
    pub down: BackendSet,
}
