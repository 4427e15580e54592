//! `/api/events`: all that the console shows, as one stream of server-sent events.
//!
//! The stream is made as the client takes it, so a slow client misses reads and queues nothing.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use super::{Origin, Problem, Store, ingest, titles};
use crate::catalog::TitleName;
use crate::read::{Event, Watcher};

const INTERVAL: Duration = Duration::from_millis(100);

/// States go out every this many intervals, which also shows the origin to be there.
const STATES_EVERY: u64 = 5;

#[derive(Serialize, utoipa::ToSchema)]
struct Reads {
    events: Vec<Event>,
    /// Events that were dropped because there were too many.
    missed: u64,
}

/// One client's stream, and what it has been told so far.
struct Feed {
    origin: Arc<Origin>,
    store: Store,
    headers: HeaderMap,
    watcher: Watcher,
    tick: u64,
    titles: HashMap<TitleName, blake3::Hash>,
    refusals: String,
}

/// Watch the origin
///
/// The event `reads` has what happened to segments in the last tenth of a second. `backends` comes
/// twice a second, and is like `/api/backends`. `refusals` is like `/api/refusals`, and `titles` has
/// the titles that `changed` and the names of those `removed`; both come first, and then on a change.
#[utoipa::path(get, path = "/api/events", tag = "operations", responses((status = 200, description = "Server-sent events.", content_type = "text/event-stream", body = Reads)))]
pub async fn watch(
    State(origin): State<Arc<Origin>>,
    store: Store,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let stopping = origin.stopping.clone().cancelled_owned();
    let feed = Feed {
        watcher: store.reader.events.watch()?,
        origin,
        store,
        headers,
        tick: 0,
        titles: HashMap::new(),
        refusals: String::new(),
    };
    let events = stream::unfold(feed, |mut feed| async {
        Some((Ok::<_, Infallible>(feed.next().await), feed))
    });
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(events.take_until(stopping))).into_response())
}

impl Feed {
    async fn next(&mut self) -> String {
        let mut text = String::new();
        if self.tick > 0 {
            tokio::time::sleep(INTERVAL).await;
        }
        if self.tick.is_multiple_of(STATES_EVERY) {
            let authorized = self.origin.settings.token.admits(&self.headers);
            let backends = self.origin.backends(&self.store, authorized).await;
            text += &event("backends", &backends);
            text.extend(self.changed_titles().await);
            text.extend(self.changed_refusals().await);
        }
        let (events, missed) = self.watcher.drain();
        if !events.is_empty() {
            text += &event("reads", &Reads { events, missed });
        }
        self.tick += 1;
        text
    }

    /// Only the difference, or one live title would have a whole library sent with each segment.
    async fn changed_titles(&mut self) -> Option<String> {
        let mut gone = std::mem::take(&mut self.titles);
        let mut changed: Vec<Value> = Vec::new();
        for title in titles::list(self.store.clone()).await.0.titles {
            let described = json!(title);
            let digest = blake3::hash(described.to_string().as_bytes());
            if gone.remove(&title.name) != Some(digest) {
                changed.push(described);
            }
            self.titles.insert(title.name, digest);
        }
        let removed: Vec<_> = gone.into_keys().collect();
        (self.tick == 0 || !changed.is_empty() || !removed.is_empty())
            .then(|| event("titles", &json!({"changed": changed, "removed": removed})))
    }

    async fn changed_refusals(&mut self) -> Option<String> {
        let origin = State(self.origin.clone());
        let refusals = ingest::refusals(origin, self.store.clone(), self.headers.clone()).await;
        let before = std::mem::replace(&mut self.refusals, event("refusals", &refusals.0));
        (before != self.refusals).then(|| self.refusals.clone())
    }
}

fn event(name: &str, data: &impl Serialize) -> String {
    format!("event: {name}\ndata: {}\n\n", json!(data))
}
