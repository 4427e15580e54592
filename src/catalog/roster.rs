//! The store's shape: its layout, and which backend has which place in it.
//!
//! The layout speaks of *places* 0..m. Everything else speaks of backends by their permanent *ids*.
//! The two agree until the store is reshaped.

use serde::{Deserialize, Serialize};

use crate::backend::Spec;
use crate::ecbc::{BackendSet, Layout};

/// The layout and the backends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    pub layout: Layout,
    /// The backend at each place, and after those the ones that are being drained.
    pub seats: Vec<Seat>,
    /// The id for the next backend to join. Ids are never used twice.
    pub next_id: usize,
    /// The former shape's quorum while the shape changes. Both must agree until it is dropped, so
    /// that origins with either idea of the shape still meet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub former: Option<Quorum>,
}

/// A backend of the store.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Seat {
    pub id: usize,
    /// Where it was when it joined, for origins that are not told otherwise.
    pub spec: Spec,
}

/// The backends that keep the catalog, of which `r` may be away.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quorum {
    backends: BackendSet,
    r: usize,
}

impl Roster {
    pub fn new(layout: Layout, specs: impl IntoIterator<Item = Spec>) -> Self {
        let seats: Vec<_> =
            specs.into_iter().enumerate().map(|(id, spec)| Seat { id, spec }).collect();
        Self { layout, next_id: seats.len(), seats, former: None }
    }

    /// Whether every place has a backend of its own, as the methods below assume.
    pub fn is_valid(&self) -> bool {
        self.next_id <= BackendSet::CAPACITY
            && self.seats.iter().all(|seat| seat.id < self.next_id)
            && self.all().len() == self.seats.len()
            && self.seats.len() >= self.layout.backends()
    }

    /// How many copies a piece must have.
    pub fn copies(&self) -> usize {
        self.layout.params().r() + 1
    }

    pub fn all(&self) -> BackendSet {
        self.seats.iter().map(|seat| seat.id).collect()
    }

    /// The backends that have a place.
    pub fn placed(&self) -> BackendSet {
        self.ids(BackendSet::below(self.layout.backends()))
    }

    /// The backends at these places.
    pub fn ids(&self, places: BackendSet) -> BackendSet {
        places.iter().map(|place| self.id(place)).collect()
    }

    pub fn id(&self, place: usize) -> usize {
        self.seats[place].id
    }

    /// The places of these backends. Draining ones count as places past the layout's last.
    pub fn places(&self, ids: BackendSet) -> BackendSet {
        (0..self.seats.len()).filter(|&place| ids.contains(self.id(place))).collect()
    }

    pub fn place(&self, id: usize) -> Option<usize> {
        (0..self.layout.backends()).find(|&place| self.id(place) == id)
    }

    /// What a backend is for, in a word.
    pub fn role(&self, id: usize) -> String {
        self.place(id).map_or("draining".into(), |place| self.layout.role(place).to_string())
    }

    pub fn quorum(&self) -> Quorum {
        Quorum { backends: self.placed(), r: self.layout.params().r() }
    }

    /// The backends that catalog records go to.
    pub fn record_holders(&self) -> BackendSet {
        self.quorums().fold(BackendSet::EMPTY, |all, quorum| all | quorum.backends)
    }

    /// Whether a record on these backends is acknowledged.
    pub fn is_durable_on(&self, backends: BackendSet) -> bool {
        self.quorums().all(|quorum| (quorum.backends & backends).len() > quorum.r)
    }

    /// Whether every acknowledged record is on one of these backends.
    pub fn is_complete_on(&self, backends: BackendSet) -> bool {
        self.quorums().all(|quorum| (quorum.backends - backends).len() <= quorum.r)
    }

    /// How many backends it takes to read the catalog.
    pub fn read_quorum_size(&self) -> usize {
        self.layout.backends() - self.layout.params().r()
    }

    fn quorums(&self) -> impl Iterator<Item = Quorum> {
        [self.quorum()].into_iter().chain(self.former)
    }
}
