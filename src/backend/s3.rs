//! A backend in an S3-compatible bucket.

use anyhow::{Context, bail};
use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Setting};
use object_store::client::{HttpClient, HttpConnector};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};
use serde::Deserialize;

use super::client::{self, cause};
use super::interface::{Backend, Chunks, Error};
use super::key::Key;

/// The most characters of an S3 error that are kept for messages.
const MAX_ERROR_CHARS: usize = 300;

/// How to reach one bucket. What is left out comes from the usual `AWS_*` variables.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Bucket {
    pub endpoint: Option<String>,
    pub region: Option<String>,
    #[serde(alias = "access_key_id")]
    pub access_key_id: Option<String>,
    #[serde(alias = "secret_access_key")]
    pub secret_access_key: Option<String>,
    #[serde(alias = "session_token")]
    pub session_token: Option<String>,
    /// Allows the client to get keys from the cloud's metadata service. It never does otherwise.
    #[serde(default, alias = "instance_credentials")]
    pub instance_credentials: bool,
}

/// A backend that stores its objects under one prefix of a bucket.
pub struct S3 {
    store: AmazonS3,
    prefix: Path,
}

impl S3 {
    pub fn new(name: &str, prefix: &str, bucket: &Bucket) -> anyhow::Result<Self> {
        // A backend with its own keys must not inherit the environment's session token, which
        // belongs to other keys.
        let mut builder = match bucket.access_key_id {
            Some(_) => builder_from_env(&[Setting::S3Endpoint, Setting::Endpoint, Setting::Region]),
            None => AmazonS3Builder::from_env(),
        };
        for (setting, value) in [
            (Setting::S3Endpoint, &bucket.endpoint),
            (Setting::Region, &bucket.region),
            (Setting::AccessKeyId, &bucket.access_key_id),
            (Setting::SecretAccessKey, &bucket.secret_access_key),
            (Setting::Token, &bucket.session_token),
        ] {
            if let Some(value) = value {
                builder = builder.with_config(setting, value);
            }
        }

        let setting = |setting| builder.get_config_value(&setting);
        if setting(Setting::AccessKeyId).is_none() && !bucket.instance_credentials {
            bail!(
                "no keys for the bucket {name}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, \
                 or give this backend its keys in the config file"
            );
        }
        let endpoint = setting(Setting::S3Endpoint).or(setting(Setting::Endpoint));
        let endpoint = endpoint.as_deref().unwrap_or("https://s3.amazonaws.com");
        let endpoint = (endpoint.parse().ok())
            .filter(|url: &reqwest::Url| matches!(url.scheme(), "http" | "https"))
            .with_context(|| format!("the endpoint {endpoint:?} is not like http://HOST:PORT"))?;

        let store = builder
            .with_bucket_name(name)
            .with_http_connector(DirectConnector(client::builder(&endpoint).build()?))
            // Do not retry here. Trying another holder is better than trying this one again.
            .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
            .with_disable_bulk_delete(true)
            .build()?;
        Ok(Self { store, prefix: Path::parse(prefix)? })
    }

    fn path(&self, key: &Key) -> Path {
        let parts = key.as_str().split('/').map(Into::into);
        self.prefix.parts().chain(parts).collect()
    }
}

#[async_trait]
impl Backend for S3 {
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let object = self.store.get(&self.path(key)).await.map_err(classify)?;
        Ok(object.into_stream().map_err(classify).boxed())
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        match self.store.put(&self.path(key), bytes.into()).await.map_err(classify) {
            Err(Error::Missing) => Err(Error::Refused("there is no such bucket".into())),
            other => other.map(drop),
        }
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        match self.store.delete(&self.path(key)).await.map_err(classify) {
            Err(Error::Missing) => Ok(()),
            other => other,
        }
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        let folder = self.path(folder);
        let found = self.store.list_with_delimiter(Some(&folder)).await.map_err(classify)?;
        let objects = found.objects.into_iter().map(|object| object.location);
        let paths = objects.chain(found.common_prefixes);
        Ok(paths.filter_map(|path| path.filename().map(Into::into)).collect())
    }
}

/// A builder that takes only the given settings from the environment.
fn builder_from_env(settings: &[Setting]) -> AmazonS3Builder {
    let environment = AmazonS3Builder::from_env();
    let mut builder = AmazonS3Builder::new();
    for setting in settings {
        if let Some(value) = environment.get_config_value(setting) {
            builder = builder.with_config(*setting, value);
        }
    }
    builder
}

/// Converts an error of `object_store` to a backend error.
fn classify(error: object_store::Error) -> Error {
    use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
    match error {
        NotFound { .. } => Error::Missing,
        PermissionDenied { .. } | Unauthenticated { .. } => {
            Error::Refused("the bucket does not accept this backend's keys".into())
        }
        other => Error::Unreachable(cause(&other).escape_debug().take(MAX_ERROR_CHARS).collect()),
    }
}

/// Makes `object_store` use this program's HTTP client. Its own client would obey proxy variables.
#[derive(Debug)]
struct DirectConnector(reqwest::Client);

impl HttpConnector for DirectConnector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}
