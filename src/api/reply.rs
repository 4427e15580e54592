//! Reading the body of an origin's reply, within limits of size and time.

use std::time::Duration;

use bytes::Bytes;
use reqwest::Response;
use reqwest::header::{CONTENT_TYPE, LOCATION};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::error::{Error, ErrorKind};
use super::jobs::Line;
use crate::backend::client::cause;
use crate::manifest::excerpt;
use crate::write::Progress;

/// How long a reply may pause. Jobs report their progress several times a second.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(60);

/// The largest JSON value that is read. It has room for the checksums of the largest title.
const MAX_JSON_BYTES: usize = 1 << 30;

/// The largest explanation of an error status that is read.
const MAX_PROBLEM_BYTES: usize = 64 << 10;

/// A reply whose body has not been read yet.
pub struct Reply {
    pub(super) response: Response,
    /// The origin's address and the requested path, which errors name.
    pub(super) origin: String,
    pub(super) path: String,
}

/// The part of an RFC 9457 error body that is shown to the user.
#[derive(Deserialize)]
struct Problem {
    detail: String,
}

impl Reply {
    /// The next chunk of the body, or `None` at its end.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>, Error> {
        match tokio::time::timeout(SILENCE_TIMEOUT, self.response.chunk()).await {
            Ok(Ok(chunk)) => Ok(chunk),
            Ok(Err(error)) => {
                Err(self.error(ErrorKind::CutShort { cause: cause(&error.without_url()) }))
            }
            Err(_) => Err(self.error(ErrorKind::Silent)),
        }
    }

    /// Turns any status but a success into an error.
    pub(super) async fn require_success(mut self) -> Result<Self, Error> {
        let status = self.response.status();
        if status.is_success() {
            return Ok(self);
        }

        let kind = match self.problem().await {
            Some(Problem { detail }) => ErrorKind::Refused { status, detail },
            None => ErrorKind::RefusedByProxy { status, location: self.redirect_target() },
        };
        Err(self.error(kind))
    }

    /// The origin's explanation of an error status. `None` if the body is anything else.
    async fn problem(&mut self) -> Option<Problem> {
        // Some gateways also send JSON with a `detail`, so the media type has to match too.
        let media_type = self.response.headers().get(CONTENT_TYPE)?;
        if !media_type.as_bytes().starts_with(b"application/problem+json") {
            return None;
        }
        self.json_up_to(MAX_PROBLEM_BYTES).await.ok()
    }

    /// Where a redirect points, without its query, which may hold a secret.
    fn redirect_target(&self) -> Option<String> {
        if !self.response.status().is_redirection() {
            return None;
        }
        let location = self.response.headers().get(LOCATION)?.to_str().ok()?;
        location.split('?').next().map(excerpt)
    }

    /// Reads the whole body as one JSON value.
    pub(super) async fn json<T: DeserializeOwned>(mut self) -> Result<T, Error> {
        self.json_up_to(MAX_JSON_BYTES).await
    }

    /// Reads the [`Line`]s of a job until its result, and passes on each report of progress.
    pub(super) async fn job_result<T: DeserializeOwned>(
        mut self,
        mut on_progress: impl FnMut(Progress),
    ) -> Result<T, Error> {
        let mut unparsed = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            self.append(&mut unparsed, &chunk, MAX_JSON_BYTES)?;
            if !chunk.contains(&b'\n') {
                continue;
            }

            while let Some(line_end) = unparsed.iter().position(|&byte| byte == b'\n') {
                let line = unparsed.drain(..=line_end);
                match self.parse(line.as_slice())? {
                    Line::Progress(progress) => on_progress(progress),
                    Line::Result(result) => return Ok(result),
                    Line::Error(detail) => return Err(self.error(ErrorKind::JobFailed { detail })),
                }
            }
        }
        Err(self.error(ErrorKind::NoResult))
    }

    async fn json_up_to<T: DeserializeOwned>(&mut self, limit_bytes: usize) -> Result<T, Error> {
        let mut body = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            self.append(&mut body, &chunk, limit_bytes)?;
        }
        self.parse(&body)
    }

    fn append(&self, body: &mut Vec<u8>, chunk: &[u8], limit_bytes: usize) -> Result<(), Error> {
        if body.len() + chunk.len() > limit_bytes {
            return Err(self.error(ErrorKind::TooLarge { limit_bytes }));
        }
        body.extend_from_slice(chunk);
        Ok(())
    }

    fn parse<T: DeserializeOwned>(&self, json: &[u8]) -> Result<T, Error> {
        serde_json::from_slice(json)
            .map_err(|error| self.error(ErrorKind::Malformed { cause: error.to_string() }))
    }

    fn error(&self, kind: ErrorKind) -> Error {
        Error { origin: self.origin.clone(), path: self.path.clone(), kind }
    }
}
