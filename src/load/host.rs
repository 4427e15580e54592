//! The one host that a test may ask, whatever a manifest or a redirect names.

use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, anyhow};
use reqwest::header::{CONTENT_RANGE, LOCATION, RANGE};
use reqwest::{Client, Method, RequestBuilder, Response, StatusCode, Url};
use serde::Deserialize;

use super::failure::Failure;
use super::redact::{display_host, display_url};
use crate::backend::client;
use crate::manifest::outline::OPEN_END;
use crate::manifest::{MAX_MANIFEST_BYTES, excerpt};

/// For the requests that set a run up, which are not part of the load.
pub const SETUP_TIMEOUT: Duration = Duration::from_secs(30);

const MAX_REDIRECTS: usize = 5;
const MAX_PROBLEM_BYTES: u64 = 16 << 10;

/// A pool of connections to one scheme, host and port.
#[derive(Clone)]
pub struct HostClient {
    client: Client,
    target: Url,
}

/// A URL, or a range of its bytes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    pub url: Url,
    pub range: Option<Range<u64>>,
}

/// A body's length and CRC-32, which cost far less to work out than the body does to receive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Digest {
    pub size: u64,
    pub crc32: u32,
}

/// A reply that has been read to its end.
pub struct Reply {
    /// Where the redirects led.
    pub url: Url,
    pub digest: Digest,
    /// Empty unless it was to be kept.
    pub body: Vec<u8>,
    /// The size of the whole file, in a reply to a range.
    pub file_size: Option<u64>,
}

/// What to do with a body once it is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BodyHandling {
    Keep,
    Discard,
}

impl HostClient {
    pub fn new(url: &Url) -> anyhow::Result<Self> {
        let client = client::builder(url).retry(reqwest::retry::never()).build();
        Ok(Self { client: client.context("cannot make an HTTP client")?, target: url.clone() })
    }

    pub fn is_same_host(&self, url: &Url) -> bool {
        let target = &self.target;
        url.scheme() == target.scheme()
            && url.host() == target.host()
            && url.port() == target.port()
    }

    fn request(&self, method: Method, url: &Url) -> Result<RequestBuilder, Failure> {
        if !self.is_same_host(url) {
            let cause = format!("sent to {}, and no other host is asked", display_host(url));
            return Err(Failure::new(cause).with_detail("to test that host, give a URL on it"));
        }
        Ok(self.client.request(method, url.clone()))
    }

    /// Reads a resource, following redirects within the host. The caller sets the deadline.
    pub async fn get(&self, resource: &Resource, body: BodyHandling) -> Result<Reply, Failure> {
        let mut response = self.follow(resource).await?;
        let expected = match resource.range {
            Some(_) => StatusCode::PARTIAL_CONTENT,
            None => StatusCode::OK,
        };
        if response.status() != expected {
            return Err(refusal(response).await);
        }
        let content_range = response.headers().get(CONTENT_RANGE);
        let file_size =
            content_range.and_then(|v| v.to_str().ok()?.rsplit('/').next()?.parse().ok());
        let (mut hasher, mut size, mut kept) = (crc32fast::Hasher::new(), 0, Vec::new());
        while let Some(chunk) = response.chunk().await? {
            hasher.update(&chunk);
            size += chunk.len() as u64;
            if body == BodyHandling::Keep {
                append(&mut kept, &chunk, MAX_MANIFEST_BYTES)?;
            }
        }
        Ok(Reply {
            url: response.url().clone(),
            digest: Digest { size, crc32: hasher.finalize() },
            body: kept,
            file_size,
        })
    }

    /// Reads a manifest or an index in order to set a run up.
    pub async fn read(&self, resource: &Resource) -> anyhow::Result<Reply> {
        let reply =
            tokio::time::timeout(SETUP_TIMEOUT, self.get(resource, BodyHandling::Keep)).await;
        let reply = reply.unwrap_or_else(|_| Err(Failure::new("timed out")));
        reply.map_err(|failure| anyhow!("cannot read {}: {failure}", display_url(&resource.url)))
    }

    async fn follow(&self, resource: &Resource) -> Result<Response, Failure> {
        let mut moved = None;
        for _ in 0..=MAX_REDIRECTS {
            let url = moved.as_ref().unwrap_or(&resource.url);
            let mut request = self.request(Method::GET, url)?;
            if let Some(Range { start, end }) = resource.range {
                let last = (end != OPEN_END).then(|| (end - 1).to_string());
                request =
                    request.header(RANGE, format!("bytes={start}-{}", last.unwrap_or_default()));
            }
            let response = request.send().await?;
            let location = response.headers().get(LOCATION);
            let location = location.filter(|_| response.status().is_redirection());
            match location.and_then(|to| url.join(str::from_utf8(to.as_bytes()).ok()?).ok()) {
                Some(to) => moved = Some(to),
                None => return Ok(response),
            }
        }
        Err(Failure::new(format!("redirected more than {MAX_REDIRECTS} times")))
    }
}

/// An unwelcome status, with the server's explanation if it gives one by RFC 9457.
async fn refusal(response: Response) -> Failure {
    #[derive(Deserialize)]
    struct Problem {
        detail: String,
    }
    let failure = Failure::new(format!("HTTP {}", response.status()));
    if response.status() == StatusCode::OK {
        return failure.with_detail("the server ignored the Range header");
    }
    let body = collect(response, MAX_PROBLEM_BYTES).await.unwrap_or_default();
    match serde_json::from_slice(&body) {
        Ok(Problem { detail }) => failure.with_detail(excerpt(&detail)),
        Err(_) => failure,
    }
}

/// A whole body of at most `limit` bytes.
async fn collect(mut response: Response, limit: u64) -> Result<Vec<u8>, Failure> {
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

impl From<Url> for Resource {
    fn from(url: Url) -> Self {
        Self { url, range: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_its_scheme_name_and_port() {
        let host = HostClient::new(&"http://video.test/a.m3u8".parse().unwrap()).unwrap();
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
