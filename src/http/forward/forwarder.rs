//! Deciding which origin makes a change, holding it while none can, and handing over at a stop.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::body::Body;
use axum::http::header::CONTENT_LENGTH;
use axum::http::request::Parts as Head;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::task::TaskTracker;
use tokio_util::task::task_tracker::TaskTrackerToken;

use super::body_copy::BodyCopy;
use super::change::StoreChange;
use super::client::{Failure, WriterClient, require_plain_path};
use super::protocol::{self, Stage};
use super::queue::{Queue, Ticket};
use super::refresher::Refresher;
use crate::catalog::{Catalog, Role, StandbyOptions};
use crate::http::auth::{admit_encoder, has_token};
use crate::http::body;
use crate::http::ingest::{self, RequestBegan};
use crate::http::problem::{Deposed, Problem};
use crate::http::refusals::record_refusal;
use crate::http::state::Server;
use crate::http::transport::Connection;
use crate::http::url::UploadUrl;
use crate::origin::Origin;

/// A change is held for `--takeover-after` and this much more, which outlasts a slow handover.
const HOLD_MARGIN: Duration = Duration::from_secs(12);

/// How often a change that is held, or that awaits its reply, looks at who the writer is.
const CHECK_INTERVAL: Duration = Duration::from_millis(20);

/// The pause before another try at a writer that has just failed one.
const RETRY_DELAY: Duration = Duration::from_millis(100);

/// How long a writer that is stopping waits for the changes that it has begun.
const FINISH_TIMEOUT: Duration = Duration::from_secs(10);

/// How long it then takes at most to resign, and again to see a successor.
const HANDOVER_TIMEOUT: Duration = Duration::from_secs(5);

/// Takes each change to the writer, which may be this origin.
pub struct Forwarder {
    client: WriterClient,
    queue: Queue,
    refresher: Refresher,
    /// The changes that this origin is making itself. It is closed once the origin is stopping.
    own_changes: TaskTracker,
}

/// Where a change went.
pub enum Routed {
    /// It is for this origin's own handler. That may only be to refuse it.
    Here(Body, OwnChange),
    Answered(Response),
}

/// Held while this origin's handler has a change.
#[derive(Default)]
pub struct OwnChange {
    /// Set if the origin makes the change as the writer of a group.
    in_progress: Option<TaskTrackerToken>,
    _ticket: Option<Ticket>,
}

/// An admitted change on its way to the writer.
struct Delivery<'a> {
    origin: &'a Origin,
    options: &'a StandbyOptions,
    change: &'a StoreChange,
    head: &'a Head,
    body: &'a BodyCopy,
    began: SystemTime,
}

impl Forwarder {
    pub fn new() -> Self {
        Self {
            client: WriterClient::default(),
            queue: Queue::default(),
            refresher: Refresher::new(),
            own_changes: TaskTracker::new(),
        }
    }

    /// Has the writer answer a change, unless it is for this origin to answer.
    pub async fn route(
        &self,
        server: &Server,
        connection: &Connection,
        change: &StoreChange,
        head: &mut Head,
        body: Body,
    ) -> Routed {
        if let Some(began) = protocol::forwarded_since(&head.headers) {
            head.extensions.insert(RequestBegan(began));
            return match server.origin().ok().and_then(|it| self.begin_own_change(&it.catalog)) {
                Some(own_change) => Routed::Here(body, own_change),
                None => Routed::Answered(protocol::not_writer(Stage::NotBegun)),
            };
        }

        let Ok(origin) = server.origin() else { return Routed::Here(body, OwnChange::default()) };
        let Some(options) = origin.catalog.standby_options() else {
            return Routed::Here(body, OwnChange::default());
        };
        let began = connection.request_began();
        head.extensions.insert(RequestBegan(began));
        if !self.is_admitted(server, origin, head).await {
            return Routed::Here(body, OwnChange::default());
        }
        if change.is_from_encoder && !head.method.is_safe() {
            connection.allow_pipelined_uploads();
        }

        let body = BodyCopy::new(body);
        let delivery = Delivery { origin, options, change, head, body: &body, began };
        let response = match self.deliver(&delivery).await {
            Ok(Routed::Answered(response)) => response,
            Ok(here) => return here,
            Err(problem) => {
                if let Some(url) = UploadUrl::parse(head.uri.path()) {
                    record_refusal(origin, &url.title, &url.path, &problem);
                }
                problem.into_response()
            }
        };
        if change.is_from_encoder {
            ingest::skip_body(body.into_unread()).await;
        }
        Routed::Answered(response)
    }

    /// Lets this origin's own changes finish, and then leaves writing to another origin. Changes
    /// that come from now on are held, and go to that one.
    pub async fn hand_over(&self, origin: &Origin) {
        let Some(options) = origin.catalog.standby_options() else { return };
        self.own_changes.close();
        if timeout(FINISH_TIMEOUT, self.own_changes.wait()).await.is_err() {
            tracing::warn!("handing over with {} changes unfinished", self.own_changes.len());
        }

        match timeout(HANDOVER_TIMEOUT, origin.resign()).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => tracing::warn!("cannot hand writing over: {error}"),
            Err(_) => tracing::warn!("cannot hand writing over: the backends are too slow"),
        }

        // An encoder may have pipelined more uploads behind one that is held. They would be lost
        // if its connection were told to close now.
        let deadline = Instant::now() + HANDOVER_TIMEOUT;
        while !self.queue.is_empty()
            && writer_url(&origin.catalog, options).is_none()
            && Instant::now() < deadline
        {
            sleep(CHECK_INTERVAL).await;
        }
    }

    /// Whether the sender may make the change. Nothing is held or copied for one that may not.
    async fn is_admitted(&self, server: &Server, origin: &Origin, head: &Head) -> bool {
        let Some(url) = UploadUrl::parse(head.uri.path()) else {
            return has_token(&head.headers, &server.settings.token);
        };
        let Err(problem) = admit_encoder(server, &url, &head.headers) else { return true };
        if problem.status != StatusCode::FORBIDDEN || origin.catalog.role() == Role::Writer {
            return false;
        }
        // The key may be newer than this origin's catalog.
        self.refresher.refresh(&origin.catalog).await;
        admit_encoder(server, &url, &head.headers).is_ok()
    }

    /// Tries whichever origin is the writer, until one answers or the change has waited too long.
    async fn deliver(&self, delivery: &Delivery<'_>) -> Result<Routed, Problem> {
        let Delivery { origin, options, change, head, body, .. } = *delivery;
        let catalog = &origin.catalog;
        let mut ticket = self.queue.join(&change.title)?;
        let mut held_since = None;
        let mut reason = String::from("no origin is the writer");
        loop {
            if !change.is_from_encoder && catalog.takeover_failure().is_some() {
                // There will be no writer until backends are mended. This origin's handler says
                // which, and its `repair` can fill a blank one.
                return Ok(Routed::Here(
                    body.read(None).ok_or_else(not_kept)?,
                    OwnChange::default(),
                ));
            }

            let mut pause = CHECK_INTERVAL;
            match writer_url(catalog, options) {
                Some(writer) if !ticket.take_turn(&writer) => {}
                Some(writer) if writer == options.url => {
                    if let Some(own_change) = self.begin_own_change(catalog) {
                        let body = body.read(None).ok_or_else(not_kept)?;
                        ticket.set_last_try();
                        let own_change = OwnChange { _ticket: Some(ticket), ..own_change };
                        return Ok(Routed::Here(body, own_change));
                    }
                }
                Some(writer) => {
                    require_forwardable(change, head)?;
                    let body =
                        body.read(Some(origin.reader.memory.clone())).ok_or_else(not_kept)?;
                    let failure = match self.send(delivery, &writer, body).await {
                        Ok(response) => return Ok(Routed::Answered(response)),
                        Err(failure) => failure,
                    };
                    reason = format!("the writer did not answer ({})", failure.cause);
                    tracing::debug!("cannot forward a change to {writer}: {}", failure.cause);
                    require_repeatable(delivery, failure.stage, &reason)?;
                    pause = RETRY_DELAY;
                }
                None => {}
            }

            let held_for = held_since.get_or_insert_with(Instant::now).elapsed();
            if held_for >= options.takeover_after.saturating_add(HOLD_MARGIN) {
                return Err(unavailable(format!(
                    "{reason}, and no origin took over in {}s; check the backends, and that the \
                     origins reach each other at their --advertise URLs",
                    held_for.as_secs()
                )));
            }
            ticket.hold();
            self.refresher.start_if_due(catalog);
            sleep(pause).await;
        }
    }

    /// One try at `writer`, which is given up if another origin takes over meanwhile.
    async fn send(
        &self,
        delivery: &Delivery<'_>,
        writer: &str,
        body: Body,
    ) -> Result<Response, Failure> {
        let catalog = &delivery.origin.catalog;
        let replaced = async {
            while writer_url(catalog, delivery.options).is_none_or(|current| current == writer) {
                sleep(CHECK_INTERVAL).await;
            }
        };
        let response = tokio::select! {
            biased;
            reply = self.client.send(writer, delivery.head, body, delivery.began) => reply?,
            () = replaced => {
                let cause = "another origin took over".into();
                return Err(Failure { stage: Stage::Begun, cause });
            }
        };

        if delivery.change.is_from_encoder || !response.status().is_success() {
            return Ok(response);
        }
        Ok(self.show_change_here(catalog, response).await)
    }

    /// Delays the writer's reply until this origin shows the change too.
    async fn show_change_here(&self, catalog: &Arc<Catalog>, response: Response) -> Response {
        self.refresher.refresh(catalog).await;
        if response.status() != StatusCode::OK || response.headers().contains_key(CONTENT_LENGTH) {
            return response;
        }

        // A job goes on changing the store until its reply ends.
        let (refresher, catalog) = (self.refresher.clone(), catalog.clone());
        let refresh = stream::once(async move { refresher.refresh(&catalog).await });
        let end = refresh.filter_map(|()| std::future::ready(None));
        response.map(|body| Body::from_stream(body.into_data_stream().chain(end)))
    }

    /// `None` unless this origin is the writer, and is not handing over.
    fn begin_own_change(&self, catalog: &Catalog) -> Option<OwnChange> {
        // The token comes first, so that a handover either waits for this change or prevents it.
        let in_progress = Some(self.own_changes.token());
        let may_write = !self.own_changes.is_closed() && catalog.role() == Role::Writer;
        may_write.then_some(OwnChange { in_progress, _ticket: None })
    }
}

impl OwnChange {
    /// Ends the change. If it failed because another origin took over, the reply says to try again.
    pub fn finish(self, response: Response) -> Response {
        if self.in_progress.is_some() && response.extensions().get::<Deposed>().is_some() {
            return protocol::not_writer(Stage::Begun);
        }
        response
    }
}

/// The URL of the writer, which is this origin's own only if it really is the writer.
fn writer_url(catalog: &Catalog, options: &StandbyOptions) -> Option<String> {
    if catalog.role() == Role::Writer {
        return Some(options.url.clone());
    }
    catalog.peek().writer.clone().filter(|url| *url != options.url)
}

/// Refuses a request whose fault the writer would not see, because forwarding frames it anew.
fn require_forwardable(change: &StoreChange, head: &Head) -> Result<(), Problem> {
    require_plain_path(head.uri.path())?;
    body::require_plain_body(&head.headers)?;
    if change.is_from_encoder && matches!(head.method, Method::PUT | Method::POST) {
        body::require_length(head)?;
    }
    Ok(())
}

/// Refuses a change that must not be tried again, after a try that failed for `reason`.
fn require_repeatable(delivery: &Delivery<'_>, stage: Stage, reason: &str) -> Result<(), Problem> {
    if delivery.body.has_failed() {
        return Err(Problem::bad_request("the body was cut short; send it again"));
    }
    if stage == Stage::Begun && !delivery.change.is_repeatable {
        return Err(unavailable(format!("{reason}; check whether the change was made")));
    }
    Ok(())
}

fn not_kept() -> Problem {
    unavailable(
        "the writer did not answer, and the body was too large to keep; send it again".into(),
    )
}

fn unavailable(detail: String) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
}
