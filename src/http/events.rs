//! `/api/events`: what the console watches, as server-sent events.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Serialize;

use super::{Origin, Problem, Store};
use crate::read::{Event, Watcher};

const INTERVAL: Duration = Duration::from_millis(100);

/// The backends' states go out every this many intervals, which also shows the origin to be there.
const STATES_EVERY: u64 = 5;

#[derive(Serialize, utoipa::ToSchema)]
struct Reads {
    events: Vec<Event>,
    /// Events that were dropped because there were too many.
    missed: u64,
}

/// Watch the origin
///
/// The event `reads` has what happened to segments in the last tenth of a second. The event
/// `backends` comes twice a second, and is like `/api/backends`.
#[utoipa::path(get, path = "/api/events", tag = "operations", responses((status = 200, description = "Server-sent events.", content_type = "text/event-stream", body = Reads)))]
pub async fn watch(State(origin): State<Arc<Origin>>, store: Store) -> Result<Response, Problem> {
    let (watcher, stopping) = (store.reader.events.watch()?, origin.stopping.clone());
    let next = |(origin, store, mut watcher, tick): (Arc<Origin>, Store, Watcher, u64)| async move {
        tokio::time::sleep(if tick == 0 { Duration::ZERO } else { INTERVAL }).await;
        let mut text = String::new();
        if tick % STATES_EVERY == 0 {
            text += &event("backends", &origin.backends(&store, false).await);
        }
        let (events, missed) = watcher.drain();
        if !events.is_empty() {
            text += &event("reads", &Reads { events, missed });
        }
        Some((
            Ok::<_, Infallible>(text),
            (origin, store, watcher, tick + 1),
        ))
    };
    let events =
        stream::unfold((origin, store, watcher, 0), next).take_until(stopping.cancelled_owned());
    Ok((
        [
            ("content-type", "text/event-stream"),
            ("x-accel-buffering", "no"),
        ],
        Body::from_stream(events),
    )
        .into_response())
}

fn event(name: &str, data: &impl Serialize) -> String {
    format!("event: {name}\ndata: {}\n\n", serde_json::json!(data))
}
