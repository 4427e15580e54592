//! A layout: a rule for placing segments, its k, t and r, and the number of backends.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::placement::replicas;
use super::rows::RowGeometry;
use super::{BackendSet, Params, Placement, Route, ShapeError, bound};

/// A rule for placing segments, with the backends that it needs.
///
/// It is serialized as `{"layout", "k", "t", "r", "m"}`, and checked when read back.
///
/// ```
/// use stripecast::ecbc::{Layout, LayoutKind, Params};
///
/// // Table I of the paper: any 10 of 17 segments, 3 from a backend, with one down.
/// let layout = Layout::new(LayoutKind::Batch, Params::new(10, 3, 1)?, None)?;
/// let placement = layout.placement(Some(17));
/// let storage: usize = (0..17).map(|i| placement.holders(i).len()).sum();
/// assert_eq!((layout.backends(), storage, layout.lower_bound(17)), (5, 40, 40));
/// # Ok::<(), stripecast::ecbc::ShapeError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "Stored", try_from = "Stored")]
pub struct Layout {
    kind: LayoutKind,
    params: Params,
    m: usize,
}

impl Layout {
    /// A layout over `m` backends, by default the fewest that `params` allow.
    pub fn new(kind: LayoutKind, params: Params, m: Option<usize>) -> Result<Self, ShapeError> {
        let needed = params.min_backends();
        let m = m.unwrap_or(needed);
        if m < needed {
            return Err(ShapeError::TooFewBackends { needed, given: m });
        }
        ShapeError::check("m", m, needed, BackendSet::CAPACITY)?;
        Ok(Self { kind, params, m })
    }

    /// Which rule it follows.
    pub const fn kind(&self) -> LayoutKind {
        self.kind
    }

    /// Its k, t and r.
    pub const fn params(&self) -> Params {
        self.params
    }

    /// How many backends it has: m.
    pub const fn backends(&self) -> usize {
        self.m
    }

    /// What `backend` stores in this layout.
    pub fn role(&self, backend: usize) -> Role {
        match self.kind {
            LayoutKind::Consecutive if backend < self.params.width() => Role::Stripe,
            LayoutKind::Consecutive if backend < self.params.min_backends() => Role::Replica,
            LayoutKind::Consecutive => Role::Spare,
            LayoutKind::Parity if self.rows().rotates() => Role::Peer,
            LayoutKind::Parity if backend < self.params.width() => Role::Stripe,
            LayoutKind::Parity => Role::Parity,
            LayoutKind::Ring | LayoutKind::Batch => Role::Peer,
        }
    }

    /// The holders of each segment of a track of `n` segments, or of a growing track (`None`).
    ///
    /// The parity layout needs `n` to know a short last row. The batch layout may search for a
    /// small code, within a fixed budget of work, so keep the result while you place a track.
    pub fn placement(&self, n: Option<u64>) -> Placement {
        match self.kind {
            LayoutKind::Consecutive => Placement::consecutive(self.params),
            LayoutKind::Ring => Placement::ring(self.params, self.m),
            LayoutKind::Batch => Placement::batch(self.params, self.m, n),
            LayoutKind::Parity => Placement::parity(self.rows(), n),
        }
    }

    /// The backend of each parity piece of the *row* that `segment` is in. Row j is the ⌈k/t⌉
    /// segments from j⌈k/t⌉ on. A row that is not whole has plain copies there in place of parity.
    ///
    /// The list is empty in every layout but [`LayoutKind::Parity`].
    ///
    /// ```
    /// use stripecast::ecbc::{Layout, LayoutKind, Params};
    ///
    /// let params = Params::new(4, 1, 2)?;
    /// assert_eq!(Layout::new(LayoutKind::Parity, params, None)?.parity(5), [4, 5]);
    ///
    /// // On seven backends, segments 4 to 7 are on backends 4, 5, 6 and 0.
    /// assert_eq!(Layout::new(LayoutKind::Parity, params, Some(7))?.parity(5), [1, 2]);
    /// # Ok::<(), stripecast::ecbc::ShapeError>(())
    /// ```
    pub fn parity(&self, segment: u64) -> Vec<usize> {
        match self.kind {
            LayoutKind::Parity => self.rows().parity(segment).collect(),
            LayoutKind::Consecutive | LayoutKind::Ring | LayoutKind::Batch => Vec::new(),
        }
    }

    /// A lower bound on the total copies of `n` segments, for any placement that gives this
    /// layout's guarantee. A parity piece counts as a copy.
    ///
    /// A placement that meets the bound is optimal. One that does not may still be.
    pub fn lower_bound(&self, n: u64) -> u64 {
        // In any layout, a segment needs r + 1 copies to survive r failures.
        let copies_to_survive = n.saturating_mul(self.params.r() as u64 + 1);
        match self.kind {
            LayoutKind::Consecutive | LayoutKind::Ring => copies_to_survive,
            LayoutKind::Batch => {
                bound::lower_bound(self.params, self.m, n).unwrap_or(copies_to_survive)
            }
            // The m − r backends that hold least must hold everything, and the other r no less each.
            LayoutKind::Parity => {
                let r = self.params.r() as u64;
                n.saturating_add(r.saturating_mul(n.div_ceil(self.m as u64 - r)))
            }
        }
    }

    /// The backend to try first when `segment` is read by itself, chosen so that a viewer's
    /// reads go to the backends in turn. `None` if the layout has no such order.
    pub fn home(&self, segment: u64) -> Option<usize> {
        match self.kind {
            LayoutKind::Consecutive => Some((segment % self.params.width() as u64) as usize),
            LayoutKind::Ring => Some((segment % self.m as u64) as usize),
            LayoutKind::Parity => Some((segment % self.rows().stripe_count() as u64) as usize),
            LayoutKind::Batch => None,
        }
    }

    /// The r + 1 holders of a file that belongs to no track. Different values of `seed` spread
    /// such files evenly.
    pub fn loose(&self, seed: u64) -> BackendSet {
        match self.kind {
            LayoutKind::Consecutive => self.placement(None).holders(seed),
            LayoutKind::Parity if !self.rows().rotates() => {
                Placement::consecutive(self.params).holders(seed)
            }
            LayoutKind::Ring | LayoutKind::Batch | LayoutKind::Parity => {
                BackendSet::arc(seed, self.params.r() + 1, self.m)
            }
        }
    }

    /// Reads `window` in one round without the backends in `down`, in constant time.
    ///
    /// `None` if the closed form does not apply: the layout has no stripes, the window is longer
    /// than k, or more of its stripes are down than replicas are up. The parity layout has no
    /// replicas. [`schedule`](super::schedule) serves those cases.
    pub fn route(&self, window: Range<u64>, down: BackendSet) -> Option<Route> {
        let (stripe_count, replicas) = match self.kind {
            LayoutKind::Consecutive => (self.params.width(), replicas(self.params)),
            LayoutKind::Parity => (self.rows().stripe_count(), BackendSet::EMPTY),
            LayoutKind::Ring | LayoutKind::Batch => return None,
        };
        Route::new(self.params, stripe_count, replicas, window, down)
    }

    fn rows(&self) -> RowGeometry {
        RowGeometry { params: self.params, m: self.m }
    }
}

/// The rules for placing segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LayoutKind {
    /// ⌈k/t⌉ stripes and r full replicas. Any window takes one round, at r + 1 copies.
    #[default]
    Consecutive,
    /// Segment i on backends i to i + r, modulo m. The same guarantee and storage as
    /// [`Consecutive`](Self::Consecutive), spread evenly over all the backends.
    Ring,
    /// Any k segments take one round, at up to ⌈k/t⌉ + r copies.
    Batch,
    /// The stripes of [`Consecutive`](Self::Consecutive), with r Reed–Solomon parity pieces for
    /// each row of ⌈k/t⌉ segments. With r backends down, a window takes at most t + 1 reads on each
    /// backend, and at most t if it starts a row.
    Parity,
}

impl fmt::Display for LayoutKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Consecutive => "consecutive",
            Self::Ring => "ring",
            Self::Batch => "batch",
            Self::Parity => "parity",
        })
    }
}

impl FromStr for LayoutKind {
    type Err = ShapeError;

    fn from_str(name: &str) -> Result<Self, ShapeError> {
        match name.trim().to_ascii_lowercase().as_str() {
            "consecutive" => Ok(Self::Consecutive),
            "ring" => Ok(Self::Ring),
            "batch" => Ok(Self::Batch),
            "parity" => Ok(Self::Parity),
            _ => Err(ShapeError::UnknownLayout(name.to_owned())),
        }
    }
}

/// What a backend stores in a [`Layout`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// Holds one segment in every ⌈k/t⌉.
    Stripe,
    /// Holds every segment.
    Replica,
    /// Holds nothing.
    Spare,
    /// Holds a share of the segments, as every backend does in the ring and batch layouts, and in a
    /// parity layout with more than ⌈k/t⌉ + r backends.
    Peer,
    /// Holds one parity piece of every row.
    Parity,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Stripe => "stripe",
            Self::Replica => "replica",
            Self::Spare => "spare",
            Self::Peer => "peer",
            Self::Parity => "parity",
        })
    }
}

/// The serialized form of a [`Layout`]. Existing stores contain these field names, so they
/// cannot change.
#[derive(Serialize, Deserialize)]
struct Stored {
    layout: LayoutKind,
    k: usize,
    t: usize,
    r: usize,
    m: usize,
}

impl From<Layout> for Stored {
    fn from(Layout { kind, params, m }: Layout) -> Self {
        Self { layout: kind, k: params.k(), t: params.t(), r: params.r(), m }
    }
}

impl TryFrom<Stored> for Layout {
    type Error = ShapeError;

    fn try_from(Stored { layout, k, t, r, m }: Stored) -> Result<Self, ShapeError> {
        Self::new(layout, Params::new(k, t, r)?, Some(m))
    }
}
