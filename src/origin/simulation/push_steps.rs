//! The random steps of a live stream: its encoders push, over a network that loses, delays,
//! repeats and reorders their requests.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::encoder::{Action, Encoder, Format, Request};
use super::history::History;
use super::push_audit::view_stream;
use super::random::{one_in, pick};
use super::world::{LIVE_TITLE, READ_ONLY_ORIGIN, World};
use crate::ingest::{Clock, Error};
use crate::origin::Origin;
use crate::write::{BodyError, Precondition};

/// How many segments the redundant encoder is behind the main one.
const REDUNDANT_ENCODER_LAG: u64 = 3;

/// The longest that the body of a slow upload takes to arrive.
const SLOWEST_BODY_MS: u64 = 3_000;

/// The encoders that push to [`LIVE_TITLE`], and their requests that have not reached an origin.
pub struct Encoders {
    pub main: Encoder,
    /// The author of the redundant encoder's segments, while one is running.
    redundant: Option<&'static str>,
    delayed: Vec<Request>,
}

/// How the body of an upload reaches the origin.
#[derive(Clone, Copy, Debug)]
pub enum Transfer {
    Prompt,
    Slow(Duration),
    CutShort,
}

/// A request in progress. Dropping it ends the request in the model, so that a request whose
/// process is killed ends too, unacknowledged.
struct PushAttempt {
    history: Arc<Mutex<History>>,
    request: Request,
    acknowledged: bool,
}

impl Encoders {
    pub fn new(format: Format) -> Self {
        Self { main: Encoder::new(format, 0), redundant: None, delayed: Vec::new() }
    }

    /// What the redundant encoder pushes while the main one pushes its newest segment.
    pub fn redundant_requests(&self) -> Vec<Request> {
        let Some(author) = self.redundant else { return Vec::new() };
        match self.main.next.checked_sub(1 + REDUNDANT_ENCODER_LAG) {
            Some(number) => self.main.requests_for(number, author),
            None => Vec::new(),
        }
    }
}

impl World {
    /// Makes one random thing happen to the live stream. The ranges of the `match` are percentages.
    pub fn push_step(&mut self, encoders: &mut Encoders) {
        let writing = if one_in(20) { 1 } else { self.main_writer() };
        match fastrand::u32(..100) {
            0..62 => self.push_next_segments(writing, encoders),
            62..84 => self.deliver_delayed_request(writing, encoders),
            84..90 => {
                let any = fastrand::usize(..=READ_ONLY_ORIGIN);
                let history = self.history.clone();
                self.launch(any, |origin| view_stream(origin, history), "live view");
            }
            90..93 => {
                // A lost init segment stops the stream until it is uploaded again.
                for request in encoders.main.opening_requests() {
                    self.send(writing, request, Transfer::Prompt);
                }
            }
            93..97 => {
                let author = pick(&["the main encoder", "the redundant encoder"]);
                encoders.redundant = encoders.redundant.is_none().then_some(author);
                if encoders.redundant.is_some() {
                    self.history.lock().pushes.add_redundant_encoder();
                }
                self.note(format!("the redundant encoder pushes as {:?}", encoders.redundant));
            }
            _ => self.restart_encoders(writing, encoders),
        }
    }

    /// Lets the main encoder make its next segments, and returns the requests that push them.
    pub fn advance_encoder(&mut self, encoder: &mut Encoder) -> Vec<Request> {
        let listed_every_rendition = encoder.lists_every_rendition();
        let requests = encoder.advance();

        let mut history = self.history.lock();
        history.pushes.move_windows(&requests);
        if encoder.has_just_reused_filler() {
            history.count("reused filler");
        }
        if encoder.lists_every_rendition() && !listed_every_rendition {
            history.count("late rendition");
        }
        requests
    }

    fn push_next_segments(&mut self, at: usize, encoders: &mut Encoders) {
        let mut requests = self.advance_encoder(&mut encoders.main);
        if one_in(4) {
            requests.extend(encoders.main.delete_old_segments());
        }
        for request in encoders.redundant_requests() {
            self.history.lock().count("redundant upload");
            requests.push(request);
        }
        if one_in(5) {
            self.history.lock().count("reordered requests");
            fastrand::shuffle(&mut requests);
        }

        for request in requests {
            self.send_unreliably(at, request, &mut encoders.delayed);
        }
    }

    /// Sends a request, loses it, or adds it to `delayed`. The ranges are percentages.
    fn send_unreliably(&mut self, at: usize, request: Request, delayed: &mut Vec<Request>) {
        let is_manifest = matches!(request.action, Action::PutManifest(_));
        let event = match fastrand::u32(..100) {
            0..4 => {
                self.note(format!("{} is lost", describe(&request)));
                "lost request"
            }
            4..6 => {
                self.send(at, request, Transfer::CutShort);
                "upload cut short"
            }
            6..12 => {
                let time = Duration::from_millis(fastrand::u64(..SLOWEST_BODY_MS));
                self.send(at, request, Transfer::Slow(time));
                "slow upload"
            }
            12..15 if !is_manifest => {
                delayed.push(request);
                "late segment"
            }
            12..20 if is_manifest => {
                delayed.push(request);
                "late manifest"
            }
            20..26 if is_manifest => {
                delayed.push(request.clone());
                self.send(at, request, Transfer::Prompt);
                "repeated manifest"
            }
            _ => return self.send(at, request, Transfer::Prompt),
        };
        self.history.lock().count(event);
    }

    fn deliver_delayed_request(&mut self, at: usize, encoders: &mut Encoders) {
        if let Some(index) = fastrand::choice(0..encoders.delayed.len()) {
            let request = encoders.delayed.swap_remove(index);
            self.send(at, request, Transfer::Prompt);
        }
    }

    /// Starts a new run. The requests that the old one had not sent yet end with it.
    fn restart_encoders(&mut self, at: usize, encoders: &mut Encoders) {
        self.note("the encoders restart".into());
        self.history.lock().count("encoder restart");
        self.history.lock().pushes.end_run();
        if one_in(4) {
            for request in encoders.main.delete_manifests() {
                self.send(at, request, Transfer::Prompt);
            }
        }
        encoders.main = encoders.main.restarted();
        encoders.delayed.clear();
    }

    /// Starts a request on origin `at`. It is lost if that origin does not have the store open.
    pub fn send(&mut self, at: usize, request: Request, transfer: Transfer) {
        let Some(process) = &self.processes[at] else { return };
        let link = process.link.clone();
        let history = self.history.clone();
        let clock = self.clock();
        let event = match request.action {
            Action::PutMedia(_) => "pushed segment",
            Action::PutManifest(_) => "pushed manifest",
            Action::Delete => "encoder delete",
        };
        self.note(format!("origin {at} is sent {}: {transfer:?}", describe(&request)));

        let job = |origin: Arc<Origin>| async move {
            history.lock().pushes.start(&request);
            let mut attempt = PushAttempt { history, request, acknowledged: false };
            let outcome = carry_out(&origin, clock, &attempt.request, transfer).await;
            attempt.acknowledged = outcome.is_ok() && !link.is_dead();
            Ok(outcome.map_err(|error| format!("{}: {error}", describe(&attempt.request))))
        };
        self.launch(at, job, event);
    }
}

/// Does what the HTTP handler does with a pushed request.
async fn carry_out(
    origin: &Origin,
    clock: Clock,
    request: &Request,
    transfer: Transfer,
) -> Result<(), Error> {
    let name = LIVE_TITLE.parse().unwrap();
    let path = request.path.parse().unwrap();
    let precondition = Precondition::default();
    origin.catalog.writable()?;

    let content = match &request.action {
        Action::Delete => return origin.ingest.delete(&name, path, &precondition).await.map(drop),
        Action::PutMedia(content) => content,
        Action::PutManifest(version) => &version.text,
    };
    let body = Box::pin(stream::once(async {
        match transfer {
            Transfer::Prompt => {}
            Transfer::Slow(time) => sleep(time).await,
            Transfer::CutShort => return Err(BodyError::CutShort("a simulated fault".into())),
        }
        Ok(Bytes::from(content.clone()))
    }));
    let upload = origin.ingest.streams.begin_upload(&name, path, clock.now());
    origin.ingest.put(upload, body, &precondition).await.map(drop)
}

fn describe(request: &Request) -> String {
    let Request { path, run, action } = request;
    match action {
        Action::PutMedia(content) => content.clone(),
        Action::PutManifest(version) => {
            format!("{path} of run {run} with {:?}", version.renditions.first())
        }
        Action::Delete => format!("a delete of {path}"),
    }
}

impl Drop for PushAttempt {
    fn drop(&mut self) {
        self.history.lock().pushes.end(&self.request, self.acknowledged);
    }
}
