//! The parameters k, t and r of a code, and their limits.

use super::BackendSet;

/// What a code guarantees: `k` segments can be read in one round, at most `t` from each backend,
/// with any `r` backends down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Params {
    k: usize,
    t: usize,
    r: usize,
}

impl Params {
    /// The most that `k` or `t` can be: over two hours of two-second segments.
    pub const MAX_BATCH: usize = 4096;

    /// Checks that `k` and `t` are in `1..=`[`MAX_BATCH`](Self::MAX_BATCH), and that the
    /// ⌈k/t⌉ + r backends they need fit a [`BackendSet`].
    pub fn new(k: usize, t: usize, r: usize) -> Result<Self, ShapeError> {
        ShapeError::check("k", k, 1, Self::MAX_BATCH)?;
        ShapeError::check("t", t, 1, Self::MAX_BATCH)?;
        ShapeError::check("r", r, 0, BackendSet::CAPACITY - 1)?;

        let params = Self { k, t, r };
        let needed = params.min_backends();
        if needed > BackendSet::CAPACITY {
            return Err(ShapeError::TooWide { needed });
        }
        Ok(params)
    }

    /// The number of segments in a batch.
    pub const fn k(self) -> usize {
        self.k
    }

    /// The most reads on one backend in one round.
    pub const fn t(self) -> usize {
        self.t
    }

    /// The number of backends that may be down.
    pub const fn r(self) -> usize {
        self.r
    }

    /// ⌈k/t⌉: the fewest working backends that can serve a batch in one round.
    pub const fn width(self) -> usize {
        self.k.div_ceil(self.t)
    }

    /// ⌈k/t⌉ + r: the fewest backends that can still do so after r failures.
    pub const fn min_backends(self) -> usize {
        self.width() + self.r
    }
}

/// Why no code or layout exists for the given settings.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ShapeError {
    /// A number is outside its limits.
    #[error("{name} is {value}, but must be from {min} to {max}")]
    OutOfRange {
        /// Its letter, such as `k`.
        name: &'static str,
        /// What was given.
        value: usize,
        /// The least it can be.
        min: usize,
        /// The most it can be.
        max: usize,
    },
    /// The parameters need more backends than a [`BackendSet`] holds.
    #[error(
        "⌈k/t⌉ + r is {needed} backends, and the limit is {}: lower k or r, or raise t",
        BackendSet::CAPACITY
    )]
    TooWide {
        /// ⌈k/t⌉ + r.
        needed: usize,
    },
    /// The parameters need more backends than were given.
    #[error(
        "⌈k/t⌉ + r is {needed} backends, but m is {given}: add backends, lower k or r, or raise t"
    )]
    TooFewBackends {
        /// ⌈k/t⌉ + r.
        needed: usize,
        /// m.
        given: usize,
    },
    /// No layout has this name.
    #[error("there is no layout called {0:?}: choose consecutive, ring, parity or batch")]
    UnknownLayout(String),
}

impl ShapeError {
    /// Checks that the setting called `name` is from `min` to `max`.
    pub(super) fn check(
        name: &'static str,
        value: usize,
        min: usize,
        max: usize,
    ) -> Result<(), Self> {
        if (min..=max).contains(&value) {
            return Ok(());
        }
        Err(Self::OutOfRange { name, value, min, max })
    }
}
