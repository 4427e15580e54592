//! `/api/events`: all that the console shows, as one stream of server-sent events.
//!
//! Events are made only as fast as the client takes them. A slow client misses some reads, and
//! nothing is queued for it.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;
use serde_json::{Value, json};

use super::{backends, titles};
use crate::catalog::TitleName;
use crate::http::access::Access;
use crate::http::ingest;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::origin::Origin;
use crate::read::{Event, Watcher};

/// How often the latest reads are sent.
const TICK: Duration = Duration::from_millis(100);

/// The backends' states are sent once in this many ticks. That also shows the client that the origin
/// is still there.
const TICKS_PER_STATE_EVENT: u64 = 5;

/// The data of the event `reads`.
#[derive(Serialize, utoipa::ToSchema)]
struct Reads {
    events: Vec<Event>,
    /// Events that were dropped because there were too many.
    missed: u64,
}

/// One client's stream of events, and what that client has been sent so far.
struct Subscription {
    server: Arc<Server>,
    origin: Arc<Origin>,
    access: Access,
    watcher: Watcher,
    tick: u64,
    /// A hash of each title's description, as it was last sent.
    sent_titles: HashMap<TitleName, blake3::Hash>,
    /// The last `refusals` event that was sent.
    sent_refusals: String,
}

/// Watch the origin
///
/// The event `reads` has what happened to segments in the last tenth of a second. `backends` comes
/// twice a second, and is like `/api/backends`. `refusals` is like `/api/refusals`, and `titles` has
/// the titles that `changed` and the names of those `removed`; both come first, and then on a change.
#[utoipa::path(
    get, path = "/api/events", tag = "operations",
    responses((status = 200, description = "Server-sent events.", content_type = "text/event-stream", body = Reads)),
)]
pub async fn watch(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    access: Access,
) -> Result<Response, Problem> {
    let stopping = server.stopping.clone().cancelled_owned();
    let subscription = Subscription {
        access,
        watcher: origin.reader.events.watch()?,
        server,
        origin,
        tick: 0,
        sent_titles: HashMap::new(),
        sent_refusals: String::new(),
    };
    let events = stream::unfold(subscription, |mut subscription| async {
        let text = subscription.next_events().await;
        Some((Ok::<_, Infallible>(text), subscription))
    });

    // X-Accel-Buffering tells nginx to pass each event on at once.
    let headers = [("content-type", "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(events.take_until(stopping))).into_response())
}

impl Subscription {
    /// Waits for the next tick, and returns its events, of which there may be none.
    async fn next_events(&mut self) -> String {
        if self.tick > 0 {
            tokio::time::sleep(TICK).await;
        }

        let mut text = String::new();
        if self.tick.is_multiple_of(TICKS_PER_STATE_EVENT) {
            let backends = backends::describe(&self.server, &self.origin, &self.access).await;
            text += &event("backends", &backends);
            text.extend(self.titles_event().await);
            text.extend(self.refusals_event());
        }
        let (mut events, missed) = self.watcher.drain();
        let library = self.origin.catalog.peek();
        events.retain(|event| self.access.may_see(&library, event.title.as_str()));
        if !events.is_empty() {
            text += &event("reads", &Reads { events, missed });
        }
        self.tick += 1;
        text
    }

    /// The titles that have changed since the last such event. Sending all titles would mean sending
    /// the whole library for each segment of one live stream.
    async fn titles_event(&mut self) -> Option<String> {
        let mut unseen = std::mem::take(&mut self.sent_titles);
        let mut changed: Vec<Value> = Vec::new();
        for title in titles::describe_all(self.origin.clone(), self.access.clone()).await {
            let description = json!(title);
            let hash = blake3::hash(description.to_string().as_bytes());
            if unseen.remove(&title.name) != Some(hash) {
                changed.push(description);
            }
            self.sent_titles.insert(title.name, hash);
        }

        let removed: Vec<_> = unseen.into_keys().collect();
        if self.tick > 0 && changed.is_empty() && removed.is_empty() {
            return None;
        }
        Some(event("titles", &json!({"changed": changed, "removed": removed})))
    }

    /// The refused uploads, if they differ from those that were last sent.
    fn refusals_event(&mut self) -> Option<String> {
        let text = event("refusals", &ingest::recent_refusals(&self.origin, &self.access));
        if text == self.sent_refusals {
            return None;
        }
        self.sent_refusals = text.clone();
        Some(text)
    }
}

fn event(name: &str, data: &impl Serialize) -> String {
    format!("event: {name}\ndata: {}\n\n", json!(data))
}
