//! A backend on another machine, run by `stripecast node`.

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, Url};

use super::client::{self, is_temporary_status, transport_error};
use super::interface::{Backend, Chunks, Error, MAX_LISTING};
use super::key::Key;

/// The largest listing. It has one line for each name, and the longest name is a 64-digit hash.
const MAX_LISTING_BYTES: usize = MAX_LISTING * 65;

/// The largest error response that is read to find the reason for the error.
const MAX_PROBLEM_BYTES: usize = 4096;

/// The client side of the node protocol.
pub struct Node {
    client: Client,
    /// The node's URL, without a trailing slash.
    base: String,
    token: Option<String>,
}

impl Node {
    pub fn new(url: &Url, token: Option<String>) -> reqwest::Result<Self> {
        Ok(Self {
            client: client::builder(url).build()?,
            base: url.as_str().trim_end_matches('/').into(),
            token,
        })
    }

    fn request(&self, method: Method, route: &str, key: &Key) -> RequestBuilder {
        let url = format!("{}/v1/{route}/{key}", self.base);
        let request = self.client.request(method, url);
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }
}

#[async_trait]
impl Backend for Node {
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let response = send(self.request(Method::GET, "objects", key)).await?;
        Ok(response.bytes_stream().map_err(request_error).boxed())
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        let request = self.request(Method::PUT, "objects", key);
        let request = request.header("stripecast-crc32", crc32fast::hash(&bytes));
        send(request.body(bytes)).await.map(drop)
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        send(self.request(Method::DELETE, "objects", key)).await.map(drop)
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        let response = send(self.request(Method::GET, "folders", folder)).await?;
        let crc = response.headers().get("stripecast-crc32").cloned();
        let body = body(response, MAX_LISTING_BYTES).await?;
        // An altered listing could hide a newer writer's claim.
        if crc != Some(crc32fast::hash(&body).into()) {
            return Err(Error::Corrupt("the listing fails its checksum".into()));
        }
        Ok(String::from_utf8_lossy(&body).lines().map(Into::into).collect())
    }
}

/// Sends a request, and turns any status other than success into an [`Error`].
async fn send(request: RequestBuilder) -> Result<Response, Error> {
    let response = request.send().await.map_err(request_error)?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let problem = body(response, MAX_PROBLEM_BYTES).await.unwrap_or_default();
    let problem: serde_json::Value = serde_json::from_slice(&problem).unwrap_or_default();
    Err(match (status, problem["detail"].as_str()) {
        (StatusCode::UNAUTHORIZED, _) => {
            Error::Refused("the node wants its token; pass that with --node-token".into())
        }
        (_, why) if is_temporary_status(status) => {
            Error::Temporary(why.map_or(status.to_string(), |why| why.escape_debug().collect()))
        }
        // A node always gives a detail. A 404 from another kind of server must not make the backend
        // look empty.
        (_, None) => Error::Unreachable(format!("{status}, and not from a stripecast node")),
        (StatusCode::NOT_FOUND, _) => Error::Missing,
        (StatusCode::INSUFFICIENT_STORAGE, Some(why)) => {
            Error::Refused(why.escape_debug().collect())
        }
        (_, Some(why)) => Error::Unreachable(why.escape_debug().collect()),
    })
}

/// Reads a response's body, and fails if it is longer than `limit`.
async fn body(mut response: Response, limit: usize) -> Result<Vec<u8>, Error> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(request_error)? {
        if body.len() + chunk.len() > limit {
            return Err(Error::Corrupt(format!("a reply of over {limit} bytes")));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

fn request_error(error: reqwest::Error) -> Error {
    transport_error(&error)
}
