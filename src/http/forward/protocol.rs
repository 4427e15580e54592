//! The two headers that the origins of a group exchange.

use std::time::{Duration, SystemTime};

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

use crate::http::problem::Problem;

/// Marks a request that a standby has forwarded, so that it is not forwarded again. Its value is the
/// microseconds since the request began, which needs no agreement between clocks.
const FORWARDED: HeaderName = HeaderName::from_static("stripecast-forwarded");

/// Marks the 503 of an origin that is not the writer. Its value names a [`Stage`].
const NOT_WRITER: HeaderName = HeaderName::from_static("stripecast-not-writer");

/// How far a change got at an origin that did not complete it.
#[derive(Clone, Copy, PartialEq)]
pub enum Stage {
    NotBegun,
    /// It may have taken effect.
    Begun,
}

pub fn mark_forwarded(headers: &mut HeaderMap, began: SystemTime) {
    let age = began.elapsed().unwrap_or_default();
    headers.insert(FORWARDED, (age.as_micros() as u64).into());
}

/// When a forwarded request reached the standby. `None` if the request was not forwarded.
pub fn forwarded_since(headers: &HeaderMap) -> Option<SystemTime> {
    let micros = headers.get(FORWARDED)?.to_str().ok().and_then(|text| text.parse().ok());
    let age = Duration::from_micros(micros.unwrap_or(0));
    let now = SystemTime::now();
    Some(now.checked_sub(age).unwrap_or(now))
}

/// The reply to a change that this origin cannot make, because it is not the writer.
pub fn not_writer(stage: Stage) -> Response {
    let (value, detail) = match stage {
        Stage::NotBegun => ("not-begun", "this origin is not the writer; try again"),
        Stage::Begun => ("begun", "another origin took over writing meanwhile; try again"),
    };
    let mut response = Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail).into_response();
    response.headers_mut().insert(NOT_WRITER, HeaderValue::from_static(value));
    response
}

/// What a reply made by [`not_writer`] says. `None` for any other reply.
pub fn read_not_writer(headers: &HeaderMap) -> Option<Stage> {
    let value = headers.get(NOT_WRITER)?;
    Some(if value == "not-begun" { Stage::NotBegun } else { Stage::Begun })
}
