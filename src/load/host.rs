//! An HTTP client for the server under test. It contacts no other host, whatever a manifest or a
//! redirect names.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use reqwest::header::{CONTENT_RANGE, LOCATION, RANGE};
use reqwest::{Client, Response, StatusCode, Url};
use serde::Deserialize;

use super::failure::Failure;
use super::redact::{display_host, display_url};
use crate::backend::client::{self, Protocol};
use crate::manifest::outline::OPEN_END;
use crate::manifest::{MAX_MANIFEST_BYTES, excerpt};

/// The limit on a request that prepares a run, and so is not part of the measured load.
pub const SETUP_TIMEOUT: Duration = Duration::from_secs(30);

/// The most redirects that one request follows.
const MAX_REDIRECTS: usize = 5;

/// The largest explanation of an error status that is read.
const MAX_PROBLEM_BYTES: u64 = 16 << 10;

/// A pool of connections to one scheme, host and port.
#[derive(Clone)]
pub struct HostClient {
    client: Client,
    /// Any URL on the host under test.
    target: Url,
}

/// A URL, or a range of its bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    /// It ends at [`OPEN_END`] if it runs to the end of the file.
    pub range: Option<Range<u64>>,
}

/// A body's length and CRC-32. They cost far less to compute than the body costs to receive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    pub size: u64,
    pub crc32: u32,
}

/// A reply that has been read to its end.
pub struct Reply {
    /// The URL that answered, after any redirects.
    pub url: Url,
    pub digest: Digest,
    /// Empty unless it was requested with [`BodyHandling::Keep`].
    pub body: Vec<u8>,
    /// The size of the whole file, in a reply to a request for a range.
    pub file_size: Option<u64>,
}

/// What to do with a body's bytes once they have been added to its [`Digest`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BodyHandling {
    Keep,
    Discard,
}

/// The part of an RFC 9457 error body that is shown to the user.
#[derive(Deserialize)]
struct ProblemBody {
    detail: String,
}

impl HostClient {
    /// A client for the host of `url`, with no connection yet.
    pub fn new(url: &Url, protocol: Protocol) -> anyhow::Result<Self> {
        ensure!(
            url.scheme() == "https" || !matches!(protocol, Protocol::Http2),
            "--http2 needs an https:// address, because players speak HTTP/2 only over TLS"
        );
        let builder = client::builder_with(url, protocol).retry(reqwest::retry::never());
        let client = builder.build().context("cannot make an HTTP client")?;
        Ok(Self { client, target: url.clone() })
    }

    /// Whether `url` has the scheme, host and port of the server under test.
    pub fn is_same_host(&self, url: &Url) -> bool {
        let target = &self.target;
        url.scheme() == target.scheme()
            && url.host() == target.host()
            && url.port() == target.port()
    }

    /// Reads a resource, following redirects within the host. The caller sets the deadline.
    pub async fn get(&self, resource: &Resource, handling: BodyHandling) -> Result<Reply, Failure> {
        let mut response = self.follow_redirects(resource).await?;
        let expected_status = match resource.range {
            Some(_) => StatusCode::PARTIAL_CONTENT,
            None => StatusCode::OK,
        };
        if response.status() != expected_status {
            return Err(unexpected_status(response).await);
        }

        let mut hasher = crc32fast::Hasher::new();
        let mut size = 0;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            hasher.update(&chunk);
            size += chunk.len() as u64;
            if handling == BodyHandling::Keep {
                append(&mut body, &chunk, MAX_MANIFEST_BYTES)?;
            }
        }

        Ok(Reply {
            url: response.url().clone(),
            digest: Digest { size, crc32: hasher.finalize() },
            body,
            file_size: file_size(&response),
        })
    }

    /// Reads a manifest or an index while a run is being prepared.
    pub async fn read(&self, resource: &Resource) -> anyhow::Result<Reply> {
        let reply =
            tokio::time::timeout(SETUP_TIMEOUT, self.get(resource, BodyHandling::Keep)).await;
        let reply = reply.unwrap_or_else(|_| Err(Failure::new("timed out")));
        reply.map_err(|failure| anyhow!("cannot read {}: {failure}", display_url(&resource.url)))
    }

    /// Requests a resource, and returns the first response that is not a redirect.
    async fn follow_redirects(&self, resource: &Resource) -> Result<Response, Failure> {
        let mut url = resource.url.clone();
        for _ in 0..=MAX_REDIRECTS {
            let response = self.send(&url, resource.range.as_ref()).await?;
            match redirect_target(&response, &url) {
                Some(target) => url = target,
                None => return Ok(response),
            }
        }
        Err(Failure::new(format!("redirected more than {MAX_REDIRECTS} times")))
    }

    /// Sends one GET, unless `url` is on another host.
    async fn send(&self, url: &Url, range: Option<&Range<u64>>) -> Result<Response, Failure> {
        if !self.is_same_host(url) {
            let cause = format!("sent to {}, and no other host is asked", display_host(url));
            return Err(Failure::new(cause).with_detail("to test that host, give a URL on it"));
        }

        let mut request = self.client.get(url.clone());
        if let Some(range) = range {
            request = request.header(RANGE, range_header(range));
        }
        Ok(request.send().await?)
    }
}

impl From<Url> for Resource {
    fn from(url: Url) -> Self {
        Self { url, range: None }
    }
}

fn range_header(range: &Range<u64>) -> String {
    if range.end == OPEN_END {
        format!("bytes={}-", range.start)
    } else {
        format!("bytes={}-{}", range.start, range.end - 1)
    }
}

/// Where the response to `requested` redirects to. `None` if it is not a valid redirect.
fn redirect_target(response: &Response, requested: &Url) -> Option<Url> {
    if !response.status().is_redirection() {
        return None;
    }
    let location = response.headers().get(LOCATION)?;
    requested.join(str::from_utf8(location.as_bytes()).ok()?).ok()
}

/// The size of the whole file, from a header such as `Content-Range: bytes 0-99/1234`.
fn file_size(response: &Response) -> Option<u64> {
    let content_range = response.headers().get(CONTENT_RANGE)?.to_str().ok()?;
    content_range.rsplit('/').next()?.parse().ok()
}

/// The failure for a response with the wrong status, with the server's explanation if it has one.
async fn unexpected_status(response: Response) -> Failure {
    let failure = Failure::new(format!("HTTP {}", response.status()));
    if response.status() == StatusCode::OK {
        return failure.with_detail("the server ignored the Range header");
    }

    let body = read_body(response, MAX_PROBLEM_BYTES).await.unwrap_or_default();
    match serde_json::from_slice(&body) {
        Ok(ProblemBody { detail }) => failure.with_detail(excerpt(&detail)),
        Err(_) => failure,
    }
}

/// Reads a whole body of at most `limit` bytes.
async fn read_body(mut response: Response, limit: u64) -> Result<Vec<u8>, Failure> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        append(&mut body, &chunk, limit)?;
    }
    Ok(body)
}

fn append(body: &mut Vec<u8>, chunk: &[u8], limit: u64) -> Result<(), Failure> {
    if (body.len() + chunk.len()) as u64 > limit {
        return Err(Failure::new(format!("the reply is over the limit of {} MiB", limit >> 20)));
    }
    body.extend_from_slice(chunk);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_its_scheme_name_and_port() {
        let host =
            HostClient::new(&"http://video.test/a.m3u8".parse().unwrap(), Protocol::Http1).unwrap();
        let is_same_host = |url: &str| host.is_same_host(&url.parse().unwrap());
        assert!(is_same_host("http://VIDEO.test:80/b/c.ts?d"));
        for other in [
            "https://video.test/",
            "http://video.test:81/",
            "http://video.test.other.test/",
            "http://video.test@other.test/",
            "file:///a.ts",
        ] {
            assert!(!is_same_host(other), "{other}");
        }
    }
}
