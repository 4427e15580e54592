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
    /// The request failed or timed out before a reply began.
    RequestFailed { cause: String },
    /// The status was not a success. `detail` is the server's explanation (RFC 9457), if any.
    Refused { status: StatusCode, detail: Option<String> },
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
            ErrorKind::Refused { detail: Some(detail), .. } | ErrorKind::JobFailed { detail } => {
                f.write_str(detail)
            }
            ErrorKind::Refused { status, detail: None } => {
                write!(f, "{origin} answered {status}; is it a stripecast origin?")
            }
            ErrorKind::Silent => f.write_str("the origin has gone silent"),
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
