//! Sending one request to the writer, and passing its reply back.

use std::time::{Duration, SystemTime};

use axum::body::{Body, HttpBody};
use axum::http::header::VIA;
use axum::http::header::{CONNECTION, CONTENT_LENGTH};
use axum::http::request::Parts as Head;
use axum::http::uri::PathAndQuery;
use axum::http::{self, HeaderMap};
use axum::http::{HeaderValue, Version};
use axum::response::Response;
use parking_lot::Mutex;
use reqwest::{Client, Url};
use tower_http::timeout::TimeoutBody;

use super::protocol::{self, Stage};
use crate::backend::client;
use crate::http::problem::Problem;
use crate::manifest::percent_decode;

/// Headers that concern one connection (RFC 9110, section 7.6.1). This origin answers `Expect` itself.
const HOP_BY_HOP: [&str; 10] = [
    "connection",
    "expect",
    "keep-alive",
    "proxy-authenticate",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// How long the body of a reply may pause. A job reports its progress far more often.
const REPLY_STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A silent connection is probed after this long. The wait for a reply has no other limit, because
/// storing an archive can take hours, and a writer that hangs is replaced.
const KEEPALIVE_AFTER: Duration = Duration::from_secs(15);

/// Why a try got no reply that the client should see.
pub struct Failure {
    pub stage: Stage,
    pub cause: String,
}

/// The connections to the current writer, and its URL.
#[derive(Default)]
pub struct WriterClient(Mutex<Option<(String, Client)>>);

impl WriterClient {
    /// Sends a request that `began` at that time to the origin at `writer`.
    pub async fn send(
        &self,
        writer: &str,
        head: &Head,
        body: Body,
        began: SystemTime,
    ) -> Result<Response, Failure> {
        let not_begun = |cause| Failure { stage: Stage::NotBegun, cause };
        let path = head.uri.path_and_query().map_or("/", PathAndQuery::as_str);
        let url = Url::parse(&format!("{writer}{path}")).map_err(|it| not_begun(it.to_string()))?;
        let client = self.client_for(writer, &url).map_err(|it| not_begun(client::cause(&it)))?;

        let mut headers = head.headers.clone();
        remove_hop_by_hop(&mut headers);
        protocol::mark_forwarded(&mut headers, began);
        // A gateway must say that it has passed a request on (RFC 9110, section 7.6.3).
        let via = if head.version == Version::HTTP_2 { "2 stripecast" } else { "1.1 stripecast" };
        headers.append(VIA, HeaderValue::from_static(via));
        match body.size_hint().exact() {
            Some(len) => headers.insert(CONTENT_LENGTH, len.into()),
            None => headers.remove(CONTENT_LENGTH),
        };

        let request = client.request(head.method.clone(), url).headers(headers);
        let body = reqwest::Body::wrap_stream(body.into_data_stream());
        let reply = request.body(body).send().await.map_err(|error| Failure {
            stage: if error.is_connect() { Stage::NotBegun } else { Stage::Begun },
            cause: client::cause(&error),
        })?;
        if let Some(stage) = protocol::read_not_writer(reply.headers()) {
            return Err(Failure { stage, cause: "it is not the writer any more".into() });
        }

        let (mut reply, body) = http::Response::from(reply).into_parts();
        remove_hop_by_hop(&mut reply.headers);
        Ok(Response::from_parts(reply, Body::new(TimeoutBody::new(REPLY_STALL_TIMEOUT, body))))
    }

    fn client_for(&self, writer: &str, url: &Url) -> reqwest::Result<Client> {
        let mut current = self.0.lock();
        if let Some((known, client)) = &*current
            && known == writer
        {
            return Ok(client.clone());
        }
        let client = client::builder(url).tcp_keepalive(KEEPALIVE_AFTER).build()?;
        *current = Some((writer.into(), client.clone()));
        Ok(client)
    }
}

/// Refuses a path that would name something else at the writer. The HTTP client resolves `.` and
/// `..` in a URL, and takes a backslash for a slash.
pub fn require_plain_path(path: &str) -> Result<(), Problem> {
    let is_dots = |part: &str| matches!(&*percent_decode(part), "." | "..");
    if path.contains('\\') || path.split('/').any(is_dots) {
        return Err(Problem::bad_request("a path may have no backslash, and no part `.` or `..`"));
    }
    Ok(())
}

fn remove_hop_by_hop(headers: &mut HeaderMap) {
    let lists: Vec<_> = headers.get_all(CONNECTION).iter().cloned().collect();
    let named = lists.iter().filter_map(|list| list.to_str().ok()).flat_map(|list| list.split(','));
    for name in named.map(str::trim).chain(HOP_BY_HOP) {
        headers.remove(name);
    }
}
