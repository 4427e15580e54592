//! The store's shape: its layout, and which backend has which place in it.
//!
//! The layout numbers backends by their *places*, 0..m. Everything else uses their permanent *ids*.
//! A backend's place equals its id until the store is reshaped.

use serde::{Deserialize, Serialize};

use crate::backend::Spec;
use crate::ecbc::{BackendSet, Layout};

/// The store's layout, and the list of its backends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Roster {
    pub layout: Layout,
    /// Seats 0..m are the backends at the layout's places. Any further ones are being drained.
    pub seats: Vec<Seat>,
    /// The id for the next backend to join. Ids are never used twice.
    pub next_id: usize,
    /// During a reshape, the quorum from before it. Reads and writes then need both quorums, so that
    /// they overlap with those of an origin that knows only the old roster or only the new one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub former: Option<Quorum>,
}

/// One backend's entry in the roster.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredSeat", into = "StoredSeat")]
pub struct Seat {
    /// The backend's permanent id, which its marker also has.
    pub id: usize,
    /// The backend's address when it joined. An origin uses it unless it was given another.
    pub spec: Spec,
}

/// A seat's JSON. A bucket's endpoint has a field of its own, which the first release ignores.
#[derive(Serialize, Deserialize)]
struct StoredSeat {
    id: usize,
    spec: Spec,
    #[serde(skip_serializing_if = "Option::is_none")]
    endpoint: Option<String>,
}

impl From<Seat> for StoredSeat {
    fn from(Seat { id, spec }: Seat) -> Self {
        Self { id, spec: spec.without_endpoint(), endpoint: spec.endpoint().map(Into::into) }
    }
}

impl TryFrom<StoredSeat> for Seat {
    type Error = anyhow::Error;

    fn try_from(StoredSeat { id, spec, endpoint }: StoredSeat) -> anyhow::Result<Self> {
        Ok(Self { id, spec: spec.with_endpoint(&endpoint.unwrap_or_default())? })
    }
}

/// The backends that store the catalog's records, of which `r` may be away.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quorum {
    backends: BackendSet,
    r: usize,
}

impl Roster {
    /// The roster of a new store, in which each backend's id is its index in `specs`.
    pub fn new(layout: Layout, specs: impl IntoIterator<Item = Spec>) -> Self {
        let seats: Vec<_> =
            specs.into_iter().enumerate().map(|(id, spec)| Seat { id, spec }).collect();
        Self { layout, next_id: seats.len(), seats, former: None }
    }

    /// Whether the ids are distinct and in range, and every place has a seat. The other methods
    /// assume this.
    pub fn is_valid(&self) -> bool {
        self.next_id <= BackendSet::CAPACITY
            && self.seats.iter().all(|seat| seat.id < self.next_id)
            && self.all().len() == self.seats.len()
            && self.seats.len() >= self.layout.backends()
    }

    /// How many copies a piece or a record must have: r+1.
    pub fn copies(&self) -> usize {
        self.layout.params().r() + 1
    }

    /// A checksum of all that decides where pieces should be: the layout, and who has each place.
    pub fn shape(&self) -> u32 {
        let placed = self.seats.iter().take(self.layout.backends()).map(|seat| seat.id);
        let shape = serde_json::json!([self.layout, Vec::from_iter(placed)]);
        crc32fast::hash(shape.to_string().as_bytes())
    }

    /// The ids of all backends, including those that are being drained.
    pub fn all(&self) -> BackendSet {
        self.seats.iter().map(|seat| seat.id).collect()
    }

    /// The ids of the backends that have a place in the layout.
    pub fn placed(&self) -> BackendSet {
        self.ids(BackendSet::below(self.layout.backends()))
    }

    /// The ids of the backends at these places.
    pub fn ids(&self, places: BackendSet) -> BackendSet {
        places.iter().map(|place| self.id(place)).collect()
    }

    /// The id of the backend at `place`.
    pub fn id(&self, place: usize) -> usize {
        self.seats[place].id
    }

    /// The places of these backends. Those that are being drained have places of m and above.
    pub fn places(&self, ids: BackendSet) -> BackendSet {
        (0..self.seats.len()).filter(|&place| ids.contains(self.id(place))).collect()
    }

    /// The place of backend `id`, or `None` if it is being drained or has no seat.
    pub fn place(&self, id: usize) -> Option<usize> {
        (0..self.layout.backends()).find(|&place| self.id(place) == id)
    }

    /// The role of backend `id` in the layout as one word, or "draining" if it has no place.
    pub fn role(&self, id: usize) -> String {
        match self.place(id) {
            Some(place) => self.layout.role(place).to_string(),
            None => "draining".into(),
        }
    }

    /// The quorum of the current layout, without regard to `former`.
    pub fn quorum(&self) -> Quorum {
        Quorum { backends: self.placed(), r: self.layout.params().r() }
    }

    /// The backends to which catalog records are written.
    pub fn record_holders(&self) -> BackendSet {
        let mut holders = BackendSet::EMPTY;
        for quorum in self.quorums() {
            holders |= quorum.backends;
        }
        holders
    }

    /// Whether these backends are enough to acknowledge a record: r+1 of each quorum.
    pub fn is_write_quorum(&self, backends: BackendSet) -> bool {
        self.quorums().all(|quorum| (quorum.backends & backends).len() > quorum.r)
    }

    /// Whether these backends are enough for a read: all but r of each quorum. Every acknowledged
    /// record is then on at least one of them.
    pub fn is_read_quorum(&self, backends: BackendSet) -> bool {
        self.quorums().all(|quorum| (quorum.backends - backends).len() <= quorum.r)
    }

    /// How many backends it takes to read the catalog: m−r.
    pub fn read_quorum_size(&self) -> usize {
        self.layout.backends() - self.layout.params().r()
    }

    /// The current quorum and, during a reshape, the former one.
    fn quorums(&self) -> impl Iterator<Item = Quorum> {
        [self.quorum()].into_iter().chain(self.former)
    }
}

#[test]
fn an_endpoint_is_stored_beside_the_address_that_the_first_release_reads() {
    for (json, address) in [
        (r#"{"id":1,"spec":"s3://b/p"}"#, "s3://b/p"),
        (r#"{"id":1,"spec":"s3://b/p","endpoint":"https://a"}"#, "s3://b/p?endpoint=https://a"),
    ] {
        let seat: Seat = serde_json::from_str(json).unwrap();
        assert_eq!(seat.spec.to_string(), address);
        assert_eq!(serde_json::to_string(&seat).unwrap(), json);
    }
}
