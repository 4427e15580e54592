//! The marker: the object on each backend that names its store and its id in that store.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Id;
use super::gather::{Answers, STARTUP_EXTRA_WAIT, gather};
use crate::backend::health::Identity;
use crate::backend::{Error, Key, Member, with_timeout};
use crate::ecbc::BackendSet;

/// The version of the stored format that this program writes, and the newest that it reads.
pub const FORMAT: u32 = 1;

const KEY: &str = "stripecast.json";
const READ_TIMEOUT: Duration = Duration::from_secs(5);

/// What a backend says that it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Marker {
    Absent,
    Of {
        store: Id,
        backend: usize,
    },
    /// Written by a later release, whose other fields we must not guess at.
    Newer {
        format: u32,
    },
}

#[derive(Serialize, Deserialize)]
struct StoredMarker {
    format: u32,
    store: Id,
    backend: usize,
    /// Keeps a garbled read from passing for another store's marker.
    crc32: u32,
}

impl Marker {
    pub async fn read(member: &Member) -> Result<Self, Error> {
        match with_timeout(READ_TIMEOUT, member.get(&Key::trusted(KEY))).await {
            Ok(bytes) => Self::parse(&bytes).ok_or(Error::Corrupt(format!("{KEY} is unreadable"))),
            Err(Error::Missing) => Ok(Self::Absent),
            Err(error) => Err(error),
        }
    }

    /// Makes `member` a backend of `store`. It must hold the catalog already.
    pub async fn write(member: &Member, store: Id) -> Result<(), Error> {
        let crc32 = checksum(store, member.id);
        let stored = StoredMarker { format: FORMAT, store, backend: member.id, crc32 };
        let text = format!("{}\n", serde_json::json!(stored));
        member.put(&Key::trusted(KEY), text.into()).await?;
        member.update_health(|health| {
            health.identified(Identity::Ours);
            health.clear_failures();
        });
        Ok(())
    }

    /// Why a backend with this marker cannot be backend `id` of `ours`, if it cannot.
    pub fn mismatch(self, ours: Id, id: usize) -> Option<String> {
        match self {
            Self::Of { store, backend } if (store, backend) == (ours, id) => None,
            Self::Of { store, backend } if store == ours => {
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
        let sound = crc32 == checksum(store, backend) && backend < BackendSet::CAPACITY;
        sound.then_some(Self::Of { store, backend })
    }
}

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
    let (store, backend) = ("ff437a7c69ffe418".parse().unwrap(), 0);
    let marker = Marker::parse(line.unwrap().as_bytes());
    assert_eq!(marker, Some(Marker::Of { store, backend }));
}
