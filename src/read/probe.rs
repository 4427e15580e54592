//! Noticing that a backend has gone while nobody reads from it, and that it is back.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::reader::Reader;
use crate::backend::health::{Health, State};
use crate::backend::{BytesReceived, Error, Member, ObjectRef};
use crate::catalog::{Library, Title};

const INTERVAL_WHEN_UP: Duration = Duration::from_secs(1);
const INTERVAL_WHEN_OUT: Duration = Duration::from_millis(500);

/// Pieces that are drawn in search of one as large as the read that failed.
const MAX_SAMPLES: usize = 16;

impl Reader {
    /// Probes every backend, for ever.
    pub async fn probe(self: Arc<Self>) {
        let mut tasks = HashMap::new();
        loop {
            let members = self.catalog.fleet.members();
            let key = |member: &Arc<Member>| Arc::as_ptr(member).addr();
            tasks.retain(|watched, _| members.iter().any(|member| key(member) == *watched));
            for member in members.iter() {
                let probe_backend = || {
                    AbortOnDropHandle::new(tokio::spawn(self.clone().probe_backend(member.clone())))
                };
                tasks.entry(key(member)).or_insert_with(probe_backend);
            }
            sleep(INTERVAL_WHEN_OUT).await;
        }
    }

    /// Probes overlap, so that one which hangs does not delay the news of a recovery.
    async fn probe_backend(self: Arc<Self>, member: Arc<Member>) {
        let mut probes = FuturesUnordered::new();
        let mut due = Instant::now();
        loop {
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(due) => {
                    due = Instant::now() + if member.is_up() { INTERVAL_WHEN_UP } else { INTERVAL_WHEN_OUT };
                    // A right but slow backend is not given more than it can finish.
                    if member.state() != State::Slow || probes.len() < 2 {
                        probes.push(self.probe_once(&member));
                    }
                }
                Some(()) = probes.next() => if member.is_up() {
                    probes.clear();
                },
            }
        }
    }

    async fn probe_once(&self, member: &Member) {
        if let Err(error) = self.catalog.check_marker(member).await {
            return member.record_failure(None, error.to_string());
        }
        let Some(failed_read) = member.largest_failed_read().filter(|_| !member.is_up()) else {
            return;
        };
        // The piece that failed may be rotten on a backend that is well, so try others of its size too.
        let library = self.catalog.library();
        let draws = if fastrand::bool() { MAX_SAMPLES } else { 0 };
        let like = (0..draws)
            .filter_map(|_| random_piece(&library, member.id))
            .find(|object| object.len >= failed_read.len / 2);
        let is_last_lead = draws > 0 && like.is_none();
        let (object, started) = (like.unwrap_or(failed_read), Instant::now());
        match member.read(&object, &BytesReceived::default()).await {
            Ok(_)
                if started.elapsed() > self.catalog.fleet.expected_time(member.id, object.len) =>
            {
                member.update_health(Health::mark_slow)
            }
            // An honest "not here" clears it too: the piece may have been swept since.
            Ok(_) | Err(Error::Missing) => member.update_health(Health::clear_failures),
            // Rotten litter would keep it out for good: nothing mends that, or sweeps it meanwhile.
            Err(Error::Corrupt(_)) if is_last_lead && !is_named(&library, member.id, &object) => {
                member.update_health(Health::clear_failures)
            }
            Err(_) => {}
        }
    }
}

fn is_named(library: &Library, backend: usize, object: &ObjectRef) -> bool {
    let owns = |title: &&Arc<Title>| object.key.as_str().contains(&title.id.to_string());
    let mut pieces = library.titles.values().filter(owns).flat_map(|title| title.pieces());
    pieces.any(|(_, piece)| piece.crc == object.crc && piece.holders.contains(backend))
}

/// A random segment's first piece, if `backend` holds it.
fn random_piece(library: &Library, backend: usize) -> Option<ObjectRef> {
    let title = library.titles.values().nth(fastrand::choice(0..library.titles.len())?)?;
    let track = fastrand::choice(&title.tracks)?;
    let piece =
        title.pieces_of(track.segments.get(fastrand::choice(0..track.segments.len())?)?).first()?;
    piece.holders.contains(backend).then(|| piece.object_ref(title.id))
}
