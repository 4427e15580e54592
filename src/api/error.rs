//! The ways in which a call of the API can fail.

use std::fmt;

use reqwest::StatusCode;

/// A failed call. Its text is written for the user of a command.
#[derive(Debug)]
pub struct Error {
    /// The origin's address, with no slash at its end.
    pub origin: String,
    /// The path that was requested, without its query.
    pub path: String,
    pub kind: ErrorKind,
}

/// What went wrong with a call. A `cause` is the message of the innermost error.
#[derive(Debug)]
pub enum ErrorKind {
    /// No connection could be made.
    Unreachable { cause: String },
    /// The request timed out before a reply began, or could not be built.
    RequestFailed { cause: String },
    /// The connection was made, and then broke before a reply began.
    Disconnected { cause: String },
    /// The origin refused the request. `detail` is its explanation (RFC 9457).
    Refused { status: StatusCode, detail: String },
    /// The status was not a success, and the body was not an origin's explanation. So the reply
    /// came from another server, such as a proxy. `location` is where a redirect points.
    RefusedByProxy { status: StatusCode, location: Option<String> },
    /// The reply stopped arriving, with the connection still open.
    Silent,
    /// The connection broke, or the call timed out, in the middle of the reply.
    CutShort { cause: String },
    /// The reply is longer than the client will hold in memory.
    TooLarge { limit_bytes: usize },
    /// The reply is not the JSON that the route should return.
    Malformed { cause: String },
    /// The origin started a job, and then reported that it failed.
    JobFailed { detail: String },
    /// A job's reply ended with neither a result nor an error.
    NoResult,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origin = &self.origin;
        match &self.kind {
            ErrorKind::Unreachable { cause } => write!(
                f,
                "no origin answers at {origin} ({cause}); start one with `stripecast serve`, \
                 or pass --origin"
            ),
            ErrorKind::RequestFailed { cause } => {
                write!(f, "the request to {origin} failed: {cause}")
            }
            ErrorKind::Disconnected { cause } => write!(
                f,
                "the connection to {origin} closed before a reply came ({cause}); either \
                 something in between, such as a proxy that limits uploads, refused the request, \
                 or the origin stopped (see docs/proxy.md)"
            ),
            ErrorKind::Refused { detail, .. } | ErrorKind::JobFailed { detail } => {
                f.write_str(detail)
            }
            ErrorKind::RefusedByProxy { status, location } => write!(
                f,
                "something in between, such as a proxy, refused the request to {origin} with \
                 {status}; {} (see docs/proxy.md)",
                proxy_remedy(*status, location.as_deref())
            ),
            ErrorKind::Silent => f.write_str(
                "the origin has gone silent, or a proxy in between is holding its reply back \
                 (see docs/proxy.md)",
            ),
            ErrorKind::CutShort { cause } => write!(f, "the origin's reply was cut short: {cause}"),
            ErrorKind::TooLarge { limit_bytes } => write!(
                f,
                "the reply of {origin} is over the limit of {} MiB; is it a stripecast origin?",
                limit_bytes >> 20
            ),
            ErrorKind::Malformed { cause } => {
                write!(f, "{origin} did not answer as a stripecast origin does: {cause}")
            }
            ErrorKind::NoResult => f.write_str("the origin's reply ended without a result"),
        }
    }
}

impl std::error::Error for Error {}

/// What to do when a server other than the origin answers with `status`.
pub fn proxy_remedy(status: StatusCode, location: Option<&str>) -> String {
    if let Some(location) = location {
        return format!(
            "it redirects to {location}, and commands follow no redirect, so give the final \
             address as --origin"
        );
    }

    let remedy = match status {
        StatusCode::PAYLOAD_TOO_LARGE => {
            "raise its limit on a request's size, which is client_max_body_size in nginx"
        }
        StatusCode::LENGTH_REQUIRED => "let it accept chunked uploads",
        StatusCode::UNAUTHORIZED
        | StatusCode::FORBIDDEN
        | StatusCode::PROXY_AUTHENTICATION_REQUIRED => {
            "it has access rules of its own, which must let this request and its Authorization \
             header through"
        }
        StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE => {
            "check that the origin is running, and that the proxy can reach it"
        }
        StatusCode::REQUEST_TIMEOUT | StatusCode::GATEWAY_TIMEOUT => {
            "it stopped waiting, so raise its timeouts, and check whether the origin finished \
             the work all the same"
        }
        StatusCode::NOT_FOUND | StatusCode::METHOD_NOT_ALLOWED | StatusCode::NOT_IMPLEMENTED => {
            "check --origin, and that every method on /api is passed on to the origin"
        }
        _ => "look in its log, or give the origin's own address as --origin",
    };
    remedy.into()
}
