//! Addresses of backends.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, bail, ensure};
use reqwest::Url;
use serde::{Deserialize, Serialize};

use super::bucket::{parse_endpoint, trimmed};

/// What separates a bucket's address from its endpoint.
const ENDPOINT_PARAMETER: &str = "?endpoint=";

/// The address of a backend. It holds no secret, so the catalog may store it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Spec {
    /// The folder `backend-N` inside the data folder. The address stays valid if that folder moves.
    Emulated(usize),
    Folder(PathBuf),
    Node(Url),
    S3 {
        bucket: String,
        prefix: String,
        /// Tells apart buckets of one name at several sites. Without it, the origin's settings
        /// give the endpoint.
        endpoint: Option<String>,
    },
}

impl Spec {
    /// What to call the backend in a message.
    pub fn describe(&self) -> String {
        match self {
            Self::Emulated(id) => format!("backend-{id}"),
            other => other.to_string(),
        }
    }

    /// The endpoint, if this is a bucket's address that has one.
    pub fn endpoint(&self) -> Option<&str> {
        match self {
            Self::S3 { endpoint, .. } => endpoint.as_deref(),
            _ => None,
        }
    }

    /// This address at the endpoint `text`. A blank `text` changes nothing.
    pub fn with_endpoint(mut self, text: &str) -> anyhow::Result<Self> {
        if let Self::S3 { endpoint, .. } = &mut self
            && trimmed(text).is_some()
        {
            let new = parse_endpoint(text)?;
            ensure!(endpoint.as_ref().is_none_or(|old| *old == new), "it has two endpoints");
            *endpoint = Some(new);
        }
        Ok(self)
    }

    /// This address with no endpoint.
    pub fn without_endpoint(&self) -> Self {
        let mut spec = self.clone();
        if let Self::S3 { endpoint, .. } = &mut spec {
            *endpoint = None;
        }
        spec
    }
}

impl FromStr for Spec {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        const FORMS: &str = "a backend is a folder, http://HOST:PORT or s3://BUCKET/PREFIX";
        let text = trimmed(text).unwrap_or_default();
        ensure!(!text.is_empty() && !text.contains(char::is_control), "{FORMS}");
        let Some((scheme, rest)) = text.split_once("://") else {
            let port = text.rsplit_once(':').map(|(_, port)| port.parse::<u16>());
            if matches!(port, Some(Ok(_))) && !text.contains('/') {
                bail!("write http://{text} for a node, or ./{text} for a folder");
            }
            return Ok(Self::Folder(std::path::absolute(text)?.components().collect()));
        };
        match scheme.to_ascii_lowercase().as_str() {
            "emulated" => Ok(Self::Emulated(rest.parse().context(FORMS)?)),
            "http" | "https" => {
                let url: Url = text.parse().context(FORMS)?;
                let has_credentials = !url.username().is_empty() || url.password().is_some();
                ensure!(
                    !has_credentials && url.query().is_none(),
                    "give a node's token with --node-token"
                );
                Ok(Self::Node(url))
            }
            "s3" => {
                let (rest, endpoint) = rest.split_once(ENDPOINT_PARAMETER).unwrap_or((rest, ""));
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let is_allowed = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
                ensure!(!bucket.is_empty() && bucket.chars().all(is_allowed), "{FORMS}");
                let prefix = prefix.trim_matches('/').into();
                Self::S3 { bucket: bucket.into(), prefix, endpoint: None }.with_endpoint(endpoint)
            }
            _ => bail!("{FORMS}"),
        }
    }
}

impl fmt::Display for Spec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Emulated(id) => write!(f, "emulated://{id}"),
            Self::Folder(path) => path.display().fmt(f),
            Self::Node(url) => f.write_str(url.as_str().trim_end_matches('/')),
            Self::S3 { bucket, prefix, endpoint: None } => write!(f, "s3://{bucket}/{prefix}"),
            Self::S3 { bucket, prefix, endpoint: Some(endpoint) } => {
                write!(f, "s3://{bucket}/{prefix}{ENDPOINT_PARAMETER}{endpoint}")
            }
        }
    }
}

impl TryFrom<String> for Spec {
    type Error = anyhow::Error;

    fn try_from(text: String) -> anyhow::Result<Self> {
        text.parse()
    }
}

impl From<Spec> for String {
    fn from(spec: Spec) -> Self {
        spec.to_string()
    }
}

#[test]
fn one_place_has_one_spec() {
    let spec = |text: &str| text.parse::<Spec>();
    for (a, b) in [
        ("disk/", "./disk"),
        ("http://a:1/", "HTTP://A:1"),
        ("s3://b/p/", "s3://b/p"),
        ("s3://b?endpoint=https://A:443/", "s3://b/?endpoint=https://a"),
    ] {
        assert_eq!(spec(a).unwrap(), spec(b).unwrap());
        assert_eq!(spec(&spec(a).unwrap().to_string()).unwrap(), spec(a).unwrap());
    }
    for text in [
        "",
        "ftp://a",
        "s3://",
        "host:9000",
        "http://user:secret@a:1",
        "s3://b?endpoint=http://user:secret@a",
    ] {
        assert!(spec(text).is_err(), "{text}");
    }
}
