//! The marker: the object on each backend that names its store and its id in that store.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Id;
use super::format::FORMAT;
use super::gather::{Answers, STARTUP_EXTRA_WAIT, gather};
use super::listing::CatalogListing;
use crate::backend::health::Identity;
use crate::backend::{Control, Error, Key, Member, diagnose};
use crate::ecbc::BackendSet;

/// The name of the marker on a backend.
const MARKER_KEY: &str = "stripecast.json";

/// The longest wait for a backend to return its marker, unless transfers hold it up.
const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// The result of reading a backend's marker.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    /// The backend has no marker: it is new, wiped or not mounted.
    Absent,
    /// The backend belongs to `store`, in which its id is `backend`. Releases that do not know
    /// `format` refuse it.
    Of { store: Id, backend: usize, format: u32 },
    /// A later release wrote the marker. Its other fields may have a new meaning, and are not read.
    Newer { format: u32 },
}

/// The marker's JSON.
#[derive(Serialize, Deserialize)]
struct StoredMarker {
    format: u32,
    store: Id,
    backend: usize,
    /// Keeps a garbled marker from being mistaken for another store's.
    crc32: u32,
}

impl Marker {
    /// Reads the marker of `member`. One that cannot be parsed is [`Error::Corrupt`].
    pub async fn read(member: &Member) -> Result<Self, Error> {
        match member.get_within(READ_TIMEOUT, &Key::trusted(MARKER_KEY)).await {
            Ok(bytes) => {
                Self::parse(&bytes).ok_or(Error::Corrupt(format!("{MARKER_KEY} is unreadable")))
            }
            Err(Error::Missing) => Ok(Self::Absent),
            Err(error) => Err(error),
        }
    }

    /// Like [`Self::read`], but a marker that cannot be read is also [`Error::Corrupt`] if the
    /// backend still lists its catalog.
    pub async fn read_or_diagnose(member: &Member) -> Result<Self, Error> {
        let error = match Self::read(member).await {
            Ok(marker) => return Ok(marker),
            Err(error) => error,
        };

        let passes = |control| async move {
            control == Control::Answers
                && CatalogListing::read(member).await.is_ok_and(|found| !found.snapshots.is_empty())
        };
        diagnose(member, &Key::trusted(MARKER_KEY), error, passes).await?;
        Self::read(member).await
    }

    /// Makes `member` a backend of `store`, in the newest format. It must hold the catalog already.
    pub async fn write(member: &Member, store: Id) -> Result<(), Error> {
        let crc32 = checksum(store, member.id);
        let stored = StoredMarker { format: FORMAT, store, backend: member.id, crc32 };
        let text = format!("{}\n", serde_json::json!(stored));
        member.put(&Key::trusted(MARKER_KEY), text.into()).await?;

        member.update_health(|health| {
            health.identified(Identity::Ours);
            health.clear_failures();
        });
        Ok(())
    }

    /// Explains why this is not the marker of backend `id` of the store `ours`, or is `None` if it is.
    pub fn mismatch(self, ours: Id, id: usize) -> Option<String> {
        match self {
            Self::Of { store, backend, .. } if store == ours && backend == id => None,
            Self::Of { store, backend, .. } if store == ours => {
                Some(format!("it is marked as backend {backend} of this store"))
            }
            Self::Of { store, .. } => {
                Some(format!("it belongs to another store ({store}, not {ours})"))
            }
            Self::Newer { format } => Some(format!(
                "it has the newer format {format}, and this release reads up to {FORMAT}; upgrade stripecast"
            )),
            Self::Absent => {
                Some("it has no marker; mount its disk, or fill it with `stripecast repair`".into())
            }
        }
    }

    fn parse(bytes: &[u8]) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_slice(bytes).ok()?;
        let format = json["format"].as_u64()?.try_into().ok()?;
        if format > FORMAT {
            return Some(Self::Newer { format });
        }

        let StoredMarker { store, backend, crc32, .. } = serde_json::from_value(json).ok()?;
        let is_valid = crc32 == checksum(store, backend) && backend < BackendSet::CAPACITY;
        is_valid.then_some(Self::Of { store, backend, format })
    }
}

/// Reads the markers of `candidates`, whose ids must be their indexes. This waits for all of them,
/// but only briefly once one has shown a marker.
pub async fn read_markers(candidates: &[Arc<Member>]) -> Answers<Marker> {
    let extra_wait = |markers: &Answers<_>| {
        let marked = markers.backends_with(|marker| *marker != Marker::Absent);
        (!marked.is_empty()).then_some(STARTUP_EXTRA_WAIT)
    };
    let read = |member: Arc<Member>| async move { Marker::read(&member).await };
    gather(candidates.to_vec(), BackendSet::below(candidates.len()), extra_wait, read).await
}

fn checksum(store: Id, backend: usize) -> u32 {
    crc32fast::hash(format!("{store} {backend}").as_bytes())
}

#[test]
fn the_documented_marker_is_read() {
    let page = include_str!("../../docs/format.md");
    let line = page.lines().find(|line| line.starts_with("{\"backend\""));
    let store = "ff437a7c69ffe418".parse().unwrap();
    let backend = 0;
    let marker = Marker::parse(line.unwrap().as_bytes());
    assert_eq!(marker, Some(Marker::Of { store, backend, format: FORMAT }));
}
