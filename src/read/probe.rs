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
const DRAWS: usize = 16;

impl Reader {
    /// Probes every backend, for ever.
    pub async fn probe(self: Arc<Self>) {
        let mut watchers = HashMap::new();
        loop {
            let members = self.catalog.fleet.members();
            let key = |member: &Arc<Member>| Arc::as_ptr(member).addr();
            watchers.retain(|watched, _| members.iter().any(|member| key(member) == *watched));
            for member in members.iter() {
                let watch =
                    || AbortOnDropHandle::new(tokio::spawn(self.clone().watch(member.clone())));
                watchers.entry(key(member)).or_insert_with(watch);
            }
            sleep(INTERVAL_WHEN_OUT).await;
        }
    }

    /// Probes overlap, so that one which hangs does not delay the news of a recovery.
    async fn watch(self: Arc<Self>, member: Arc<Member>) {
        let mut probes = FuturesUnordered::new();
        let mut due = Instant::now();
        loop {
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(due) => {
                    due = Instant::now() + if member.is_up() { INTERVAL_WHEN_UP } else { INTERVAL_WHEN_OUT };
                    // A right but slow backend is not given more than it can finish.
                    if member.state() != State::Slow || probes.len() < 2 {
                        probes.push(self.examine(&member));
                    }
                }
                Some(()) = probes.next() => if member.is_up() {
                    probes.clear();
                },
            }
        }
    }

    async fn examine(&self, member: &Member) {
        if let Err(error) = self.catalog.check_marker(member).await {
            return member.record_failure(None, error.to_string());
        }
        let Some(suspect) = member.largest_failed_read().filter(|_| !member.is_up()) else {
            return;
        };
        // The piece that failed may be rotten on a backend that is well, so try others of its size too.
        let library = self.catalog.library();
        let draws = if fastrand::bool() { DRAWS } else { 0 };
        let like = (0..draws)
            .filter_map(|_| draw(&library, member.id))
            .find(|blob| blob.len >= suspect.len / 2);
        let is_last_lead = draws > 0 && like.is_none();
        let (blob, started) = (like.unwrap_or(suspect), Instant::now());
        match member.read(&blob, &BytesReceived::default()).await {
            Ok(_) if started.elapsed() > self.catalog.fleet.expected_time(member.id, blob.len) => {
                member.update_health(Health::mark_slow)
            }
            // An honest "not here" clears it too: the piece may have been swept since.
            Ok(_) | Err(Error::Missing) => member.update_health(Health::clear_failures),
            // Rotten litter would keep it out for good: nothing mends that, or sweeps it meanwhile.
            Err(Error::Corrupt(_)) if is_last_lead && !is_named(&library, member.id, &blob) => {
                member.update_health(Health::clear_failures)
            }
            Err(_) => {}
        }
    }
}

fn is_named(library: &Library, backend: usize, blob: &ObjectRef) -> bool {
    let owns = |title: &&Arc<Title>| blob.key.as_str().contains(&title.id.to_string());
    let mut pieces = library.titles.values().filter(owns).flat_map(|title| title.pieces());
    pieces.any(|(_, piece)| piece.crc == blob.crc && piece.holders.contains(backend))
}

/// A random segment's first piece, if `backend` holds it.
fn draw(library: &Library, backend: usize) -> Option<ObjectRef> {
    let title = library.titles.values().nth(fastrand::choice(0..library.titles.len())?)?;
    let track = fastrand::choice(&title.tracks)?;
    let piece =
        title.pieces_of(track.segments.get(fastrand::choice(0..track.segments.len())?)?).first()?;
    piece.holders.contains(backend).then(|| piece.object_ref(title.id))
}
