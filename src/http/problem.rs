//! Errors as RFC 9457 problem details, and the status that each kind of failure gets.

use axum::http::header::{
    ACCEPT_ENCODING, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, RETRY_AFTER,
    WWW_AUTHENTICATE,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;

use super::links::LinkError;
use crate::backend::Overloaded;
use crate::maintenance::ReshapeError;
use crate::origin::{AddError, RemoveError, UploadError};
use crate::read::Unplannable;
use crate::write::BodyError;
use crate::{catalog, ingest, package, play, read, write};

const PROBLEM_JSON: HeaderValue = HeaderValue::from_static("application/problem+json");

/// The `WWW-Authenticate` of a 401. RFC 6750, section 3, demands a parameter.
pub const BEARER_CHALLENGE: HeaderValue = HeaderValue::from_static(r#"Bearer realm="stripecast""#);

/// The longest plain-text error of axum's that is kept as a problem's detail.
const MAX_PLAIN_ERROR_BYTES: usize = 16 << 10;

/// What went wrong, and what to do about it.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Problem {
    /// Always `about:blank`: the status is the kind.
    r#type: &'static str,
    title: &'static str,
    pub status: u16,
    /// The cause and the remedy.
    pub detail: String,
    /// For a strict request, segments that do not fit one round.
    #[serde(skip_serializing_if = "Option::is_none")]
    witness: Option<Box<Unplannable>>,
    /// For a 416, its Content-Range header, which gives the length that the range was outside.
    #[serde(skip)]
    content_range: Option<HeaderValue>,
    /// Whether a 401 says that Basic authentication would do too.
    #[serde(skip)]
    offers_basic: bool,
    /// Whether the reply gets the extension [`Deposed`].
    #[serde(skip)]
    is_deposed: bool,
}

/// Marks the reply to a change that failed because another origin took over writing.
#[derive(Clone)]
pub struct Deposed;

impl Problem {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: detail.to_string(),
            witness: None,
            content_range: None,
            offers_basic: false,
            is_deposed: false,
        }
    }

    pub fn bad_request(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn not_found(detail: impl ToString) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    /// The 416 for a range that is outside a resource of `len` bytes or segments, as `unit` says.
    pub fn unsatisfiable(unit: &'static str, len: u64, detail: impl ToString) -> Self {
        let content_range = HeaderValue::try_from(format!("{unit} */{len}")).ok();
        Self { content_range, ..Self::new(StatusCode::RANGE_NOT_SATISFIABLE, detail) }
    }

    /// Makes a 401 ask for Basic authentication too. Some clients send no password until asked.
    pub fn offering_basic(self) -> Self {
        Self { offers_basic: true, ..self }
    }

    /// Rewrites the plain errors of axum's router and extractors, so that all errors look alike.
    pub async fn normalise(response: Response) -> Response {
        let status = response.status();
        let content_type = response.headers().get(CONTENT_TYPE);
        let is_plain = content_type.is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"));
        if status.as_u16() < 400 || !is_plain {
            return response;
        }
        let (mut head, body) = response.into_parts();
        let text = axum::body::to_bytes(body, MAX_PLAIN_ERROR_BYTES).await.unwrap_or_default();
        let detail = match status {
            StatusCode::METHOD_NOT_ALLOWED => {
                "this route does not take that method; see the Allow header".into()
            }
            StatusCode::NOT_FOUND => {
                "there is no such route; /api/openapi.json lists an origin's".into()
            }
            _ => String::from_utf8_lossy(&text)
                .replace("Failed to deserialize query string", "the query cannot be read"),
        };
        let (problem, body) = Self::new(status, detail).into_response().into_parts();
        head.headers.remove(CONTENT_LENGTH);
        head.headers.extend(problem.headers);
        Response::from_parts(head, body)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response = (status, axum::Json(&self)).into_response();
        let headers = response.headers_mut();
        headers.insert(CONTENT_TYPE, PROBLEM_JSON);
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        if status == StatusCode::SERVICE_UNAVAILABLE {
            headers.insert(RETRY_AFTER, 1.into());
        }
        if status == StatusCode::UNAUTHORIZED {
            headers.insert(WWW_AUTHENTICATE, BEARER_CHALLENGE);
        }
        if self.offers_basic {
            let challenge = HeaderValue::from_static(r#"Basic realm="stripecast""#);
            headers.append(WWW_AUTHENTICATE, challenge);
        }
        if status == StatusCode::UNSUPPORTED_MEDIA_TYPE {
            headers.insert(ACCEPT_ENCODING, HeaderValue::from_static("identity"));
        }
        if let Some(content_range) = self.content_range {
            headers.insert(CONTENT_RANGE, content_range);
        }
        if self.is_deposed {
            response.extensions_mut().insert(Deposed);
        }
        response
    }
}

impl From<Unplannable> for Problem {
    fn from(witness: Unplannable) -> Self {
        let (what, advice) = if witness.has_rebuilds {
            ("reads that give or rebuild the segments", "a window that starts a row")
        } else {
            ("segments", "consecutive segments")
        };
        let detail = format!(
            "the {what} {:?} do not fit one round on the holders that are up, {:?}; ask for {advice}, or \
             leave out strict",
            witness.segments,
            Vec::from_iter(witness.backends),
        );
        Self { witness: Some(witness.into()), ..Self::new(StatusCode::CONFLICT, detail) }
    }
}

impl From<LinkError> for Problem {
    fn from(error: LinkError) -> Self {
        Self::new(StatusCode::FORBIDDEN, error)
    }
}

impl From<Overloaded> for Problem {
    fn from(overloaded: Overloaded) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, overloaded)
    }
}

/// A failed read is a 503 and never a 404, because players retry a 503 and give up on a 404.
impl From<read::Error> for Problem {
    fn from(error: read::Error) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
    }
}

impl From<play::Error> for Problem {
    fn from(error: play::Error) -> Self {
        let status = match error {
            play::Error::NotFound(_) => StatusCode::NOT_FOUND,
            play::Error::BadRequest(_) => StatusCode::BAD_REQUEST,
            play::Error::Unsupported(_) => StatusCode::UNPROCESSABLE_ENTITY,
            play::Error::TimedOut | play::Error::Read(_) => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error)
    }
}

impl From<catalog::Error> for Problem {
    fn from(error: catalog::Error) -> Self {
        let status = match &error {
            catalog::Error::ReadOnly => StatusCode::FORBIDDEN,
            catalog::Error::Fenced => StatusCode::CONFLICT,
            _ if error.is_refusal() => StatusCode::INSUFFICIENT_STORAGE,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        let is_deposed = matches!(error, catalog::Error::Standby | catalog::Error::Contended);
        Self { is_deposed, ..Self::new(status, error) }
    }
}

impl From<write::Error> for Problem {
    fn from(error: write::Error) -> Self {
        match error {
            write::Error::Conflict(conflict) => {
                let is_deposed = conflict == write::Conflict::EpochChanged;
                Self { is_deposed, ..Self::new(StatusCode::CONFLICT, error) }
            }
            write::Error::Store(error) => error.into(),
            write::Error::Read(error) => error.into(),
            write::Error::Precondition(_) => Self::new(StatusCode::PRECONDITION_FAILED, error),
        }
    }
}

impl From<BodyError> for Problem {
    fn from(error: BodyError) -> Self {
        match error {
            BodyError::TooLarge { .. } => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            _ => Self::bad_request(error),
        }
    }
}

impl From<package::Error> for Problem {
    fn from(error: package::Error) -> Self {
        match error {
            package::Error::TooManyFiles(_) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, error),
            _ => Self::bad_request(error),
        }
    }
}

impl From<ingest::Error> for Problem {
    fn from(error: ingest::Error) -> Self {
        match error {
            ingest::Error::Body(error) => error.into(),
            ingest::Error::Write(error) => error.into(),
            ingest::Error::ManifestTooLarge | ingest::Error::TooManyFiles(_) => {
                Self::new(StatusCode::PAYLOAD_TOO_LARGE, error)
            }
            _ => Self::bad_request(error),
        }
    }
}

impl From<ReshapeError> for Problem {
    fn from(error: ReshapeError) -> Self {
        match error {
            ReshapeError::Write(error) => error.into(),
            ReshapeError::UnreadableTitle { .. } => {
                Self::new(StatusCode::SERVICE_UNAVAILABLE, error)
            }
            _ => Self::bad_request(error),
        }
    }
}

impl From<AddError> for Problem {
    fn from(error: AddError) -> Self {
        match error {
            AddError::Package(error) => error.into(),
            AddError::SourceChanged(_) => Self::bad_request(error),
            AddError::Write(error) => error.into(),
        }
    }
}

impl From<UploadError> for Problem {
    fn from(error: UploadError) -> Self {
        let status = match error {
            UploadError::Body(error) => return error.into(),
            UploadError::Store(error) => return error.into(),
            UploadError::Add(error) => return error.into(),
            UploadError::NoFfmpeg => StatusCode::NOT_IMPLEMENTED,
            UploadError::QueueFull(_) | UploadError::Interrupted => StatusCode::SERVICE_UNAVAILABLE,
            UploadError::TitleBusy | UploadError::Cancelled => StatusCode::CONFLICT,
            UploadError::Disk(_) => StatusCode::INSUFFICIENT_STORAGE,
            UploadError::Unusable(_) => StatusCode::BAD_REQUEST,
        };
        Self::new(status, error)
    }
}

impl From<RemoveError> for Problem {
    fn from(error: RemoveError) -> Self {
        match error {
            RemoveError::NoSuchTitle(_) => Self::not_found(error),
            RemoveError::Store(error) => error.into(),
            RemoveError::Write(error) => error.into(),
        }
    }
}
