//! `/api/events`: all that the console shows, as one stream of server-sent events.
//!
//! Events are made only as fast as the client takes them. A slow client misses some reads, and
//! nothing is queued for it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::backends;
use super::title_events::{TitleChanges, TitleWatch};
use crate::api::Backends;
use crate::http::access::Access;
use crate::http::problem::Problem;
use crate::http::refusals::{Refusals, recent_refusals};
use crate::http::state::{Opened, Server};
use crate::http::title_pages::TitlesQuery;
use crate::origin::Origin;
use crate::read::{Event, Watcher};

/// How often the latest reads are sent.
const TICK: Duration = Duration::from_millis(100);

/// The backends' states are sent once in this many ticks. That also shows the client that the origin
/// is still there.
const TICKS_PER_STATE_EVENT: u64 = 5;

/// One event: its name, and its data as JSON.
#[derive(Serialize, utoipa::ToSchema)]
#[serde(tag = "event", content = "data", rename_all = "lowercase")]
enum ServerEvent {
    Reads(Reads),
    Backends(Backends),
    Titles(TitleChanges),
    Refusals(Refusals),
}

/// The data of the event `reads`.
#[derive(Serialize, utoipa::ToSchema)]
struct Reads {
    events: Vec<Event>,
    /// Events that were dropped because there were too many.
    missed: u64,
}

/// The part of the query that `/api/titles` does not have.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct EventsQuery {
    /// With `limit`, a title to watch even if it is not on the page.
    title: Option<String>,
}

/// One client's stream of events, and what that client has been sent so far.
struct Subscription {
    server: Arc<Server>,
    origin: Arc<Origin>,
    access: Access,
    watcher: Watcher,
    tick: u64,
    titles: TitleWatch,
    /// The last `refusals` event that was sent.
    sent_refusals: String,
}

/// Watch the origin
///
/// The event `reads` has what happened to segments in the last tenth of a second. `backends` comes
/// twice a second, and is like `/api/backends`. `refusals` is like `/api/refusals`, and `titles` has
/// the titles that `changed` and the names of those `removed`; both come first, and then on a change.
/// The query chooses titles as in `/api/titles`.
#[utoipa::path(
    get, path = "/api/events", tag = "operations", params(TitlesQuery, EventsQuery),
    responses((status = 200, description = "Server-sent events. The schema is that of one event.", content_type = "text/event-stream", body = ServerEvent)),
)]
pub async fn watch(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    access: Access,
    Query(titles): Query<TitlesQuery>,
    Query(query): Query<EventsQuery>,
) -> Result<Response, Problem> {
    let stopping = server.stopping.clone().cancelled_owned();
    let subscription = Subscription {
        access,
        watcher: origin.reader.events.watch()?,
        server,
        origin,
        tick: 0,
        titles: TitleWatch::new(titles.checked()?, query.title),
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
            text += &ServerEvent::Backends(backends).text();
            if let Some(changes) = self.titles.step(&self.origin, &self.access).await {
                text += &ServerEvent::Titles(changes).text();
            }
            text.extend(self.refusals_event());
        }
        let (mut events, missed) = self.watcher.drain();
        let library = self.origin.catalog.peek();
        events.retain(|event| self.access.may_see(&library, event.title.as_str()));
        if !events.is_empty() {
            text += &ServerEvent::Reads(Reads { events, missed }).text();
        }
        self.tick += 1;
        text
    }

    /// The refused uploads, if they differ from those that were last sent.
    fn refusals_event(&mut self) -> Option<String> {
        let text = ServerEvent::Refusals(recent_refusals(&self.origin, &self.access)).text();
        if text == self.sent_refusals {
            return None;
        }
        self.sent_refusals = text.clone();
        Some(text)
    }
}

impl ServerEvent {
    /// The event as it is sent.
    fn text(&self) -> String {
        let fields = json!(self);
        let name = fields["event"].as_str().unwrap_or_default();
        format!("event: {name}\ndata: {}\n\n", fields["data"])
    }
}
