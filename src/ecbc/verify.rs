//! Whether a placement is a code: Theorems 5 and 8, and the same test for windows.
//!
//! A placement fails exactly when it has a *crowd*: d backends, fewer than ⌈k/t⌉ + r, that
//! alone hold more reads than the t(d − r) which they can serve with r of them down. So the
//! search is over sets of backends, not batches, and equal columns are counted together.

use std::iter::repeat_n;
use std::num::NonZeroUsize;

use super::overload::{MAX_STEPS, OverloadSearch, TooLarge};
use super::{BackendSet, Params};

/// Tests whether `holders`, a set for each segment, serve all `batches` in one round with
/// any r backends down. A track shorter than k must serve what it has.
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
    let mut search = OverloadSearch { params, repeats, steps_left: MAX_STEPS };
    let found = if batches.consecutive {
        search.find_in_windows(holders)?
    } else {
        search.find_in_track(holders)?.map(|overloaded| (overloaded, 0..holders.len()))
    };
    let Some((overloaded, span)) = found else {
        return Ok(Verdict::Valid);
    };
    let segments = if batches.consecutive && repeats == 1 {
        span.collect()
    } else {
        let inside = span.filter(|&i| holders[i].is_subset(overloaded));
        let reads = inside.flat_map(|i| repeat_n(i, repeats));
        reads.take(search.capacity(overloaded.len()) + 1).collect()
    };
    Ok(Verdict::Invalid(Counterexample { segments, down: overloaded.lowest(params.r()) }))
}

/// The batches that a code must serve.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Batches {
    consecutive: bool,
    repeats: NonZeroUsize,
}

impl Batches {
    /// Any k segments.
    pub const ANY: Self = Self { consecutive: false, repeats: NonZeroUsize::MIN };

    /// Any k consecutive segments.
    pub const CONSECUTIVE: Self = Self { consecutive: true, ..Self::ANY };

    /// Any k reads from among those segments, asking for each up to `p` times.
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
    /// This one does not.
    Invalid(Counterexample),
}

/// A batch, and failures that keep it from one round.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counterexample {
    /// At most k reads, ascending. For [`Batches::CONSECUTIVE`], a whole window.
    pub segments: Vec<usize>,
    /// At most r backends.
    pub down: BackendSet,
}
