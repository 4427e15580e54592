//! Sets of backends, one bit each.

use std::fmt;
use std::ops::{BitAnd, BitAndAssign, BitOr, BitOrAssign, Sub, SubAssign};

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A set of backend numbers below [`CAPACITY`](Self::CAPACITY).
///
/// It is serialized as a list of numbers. Adding a number past the capacity panics, as
/// indexing does, so check outside input first. Deserializing checks for you.
///
/// ```
/// use stripecast::ecbc::BackendSet;
///
/// let live = BackendSet::below(5) - BackendSet::from_iter([1, 4]);
/// assert_eq!(Vec::from_iter(live), [0, 2, 3]);
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct BackendSet(u128);

impl BackendSet {
    /// The most backends that a set, and so a layout, can have.
    pub const CAPACITY: usize = u128::BITS as usize;

    /// No backends.
    pub const EMPTY: Self = Self(0);

    /// The set that contains only `backend`.
    ///
    /// # Panics
    ///
    /// If `backend` is not below [`CAPACITY`](Self::CAPACITY).
    pub const fn of(backend: usize) -> Self {
        assert!(backend < Self::CAPACITY, "backend number past the capacity");
        Self(1 << backend)
    }

    /// The backends `0..m`.
    ///
    /// # Panics
    ///
    /// If `m` is above [`CAPACITY`](Self::CAPACITY).
    pub const fn below(m: usize) -> Self {
        if m == Self::CAPACITY { Self(u128::MAX) } else { Self(Self::of(m).0 - 1) }
    }

    /// Whether `backend` is in the set.
    pub const fn contains(self, backend: usize) -> bool {
        backend < Self::CAPACITY && (self.0 >> backend) & 1 == 1
    }

    /// Adds `backend`.
    ///
    /// # Panics
    ///
    /// If `backend` is not below [`CAPACITY`](Self::CAPACITY).
    pub fn insert(&mut self, backend: usize) {
        *self |= Self::of(backend);
    }

    /// Takes `backend` out, if it is there.
    pub fn remove(&mut self, backend: usize) {
        if self.contains(backend) {
            *self -= Self::of(backend);
        }
    }

    /// How many backends there are.
    pub const fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// Whether the set has no backends.
    pub const fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Whether every backend of this set is in `other`.
    pub const fn is_subset(self, other: Self) -> bool {
        self.0 & !other.0 == 0
    }

    /// The lowest-numbered backend.
    pub fn first(self) -> Option<usize> {
        if self.is_empty() { None } else { Some(self.0.trailing_zeros() as usize) }
    }

    /// The backends, lowest first.
    pub fn iter(self) -> Backends {
        Backends { remaining: self }
    }

    /// Every backend that is in one of `sets`.
    pub(super) fn union(sets: impl IntoIterator<Item = Self>) -> Self {
        sets.into_iter().fold(Self::EMPTY, Self::bitor)
    }

    /// The `count` lowest-numbered backends, or all if there are fewer.
    pub(super) fn lowest(self, count: usize) -> Self {
        self.iter().take(count).collect()
    }

    /// An *arc*: `len` consecutive backends from `start` mod `m`, wrapping from `m` − 1 to 0.
    pub(super) fn arc(start: u64, len: usize, m: usize) -> Self {
        let start = (start % m as u64) as usize;
        let end = start + len;
        let before_wrap = Self::below(end.min(m)) - Self::below(start);
        let after_wrap = Self::below(end.saturating_sub(m));
        before_wrap | after_wrap
    }
}

/// The members of a [`BackendSet`], lowest first.
#[derive(Clone, Debug)]
pub struct Backends {
    remaining: BackendSet,
}

impl Iterator for Backends {
    type Item = usize;

    fn next(&mut self) -> Option<usize> {
        let first = self.remaining.first()?;
        // Clear the lowest set bit.
        self.remaining.0 &= self.remaining.0 - 1;
        Some(first)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.remaining.len(), Some(self.remaining.len()))
    }
}

impl ExactSizeIterator for Backends {}

impl IntoIterator for BackendSet {
    type Item = usize;
    type IntoIter = Backends;

    fn into_iter(self) -> Backends {
        self.iter()
    }
}

impl FromIterator<usize> for BackendSet {
    fn from_iter<I: IntoIterator<Item = usize>>(backends: I) -> Self {
        Self::union(backends.into_iter().map(Self::of))
    }
}

/// Implements a set operator and its assigning form, given what it does to the bits.
macro_rules! operator {
    ($Op:ident::$op:ident, $Assign:ident::$assign:ident, |$a:ident, $b:ident| $bits:expr) => {
        impl $Op for BackendSet {
            type Output = Self;

            fn $op(self, other: Self) -> Self {
                let $a = self.0;
                let $b = other.0;
                Self($bits)
            }
        }

        impl $Assign for BackendSet {
            fn $assign(&mut self, other: Self) {
                *self = self.$op(other);
            }
        }
    };
}

operator!(BitOr::bitor, BitOrAssign::bitor_assign, |a, b| a | b);
operator!(BitAnd::bitand, BitAndAssign::bitand_assign, |a, b| a & b);
operator!(Sub::sub, SubAssign::sub_assign, |a, b| a & !b);

impl fmt::Debug for BackendSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(*self).finish()
    }
}

impl Serialize for BackendSet {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(*self)
    }
}

impl<'de> Deserialize<'de> for BackendSet {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let backends = Vec::<usize>::deserialize(deserializer)?;
        match backends.iter().find(|&&backend| backend >= Self::CAPACITY) {
            None => Ok(backends.into_iter().collect()),
            Some(backend) => Err(D::Error::custom(format_args!(
                "there is no backend {backend}: backends are numbered below {}",
                Self::CAPACITY
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_backend_is_like_any_other() {
        let mut all = BackendSet::below(128);
        assert!(all.contains(127) && !all.contains(128));
        all.remove(128);
        assert_eq!(all.len(), 128);
        all.remove(127);
        assert_eq!(all, BackendSet::below(127));
        assert_eq!(Vec::from_iter(BackendSet::arc(255, 3, 128)), [0, 1, 127]);
    }

    #[test]
    fn json_is_a_checked_list() {
        let set: BackendSet = serde_json::from_str("[127, 3, 3]").unwrap();
        assert_eq!(serde_json::to_string(&set).unwrap(), "[3,127]");
        let error = serde_json::from_str::<BackendSet>("[128]").unwrap_err();
        assert!(error.to_string().contains("no backend 128"), "{error}");
    }
}
