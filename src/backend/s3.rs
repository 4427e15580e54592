//! A backend in an S3-compatible bucket.

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use object_store::aws::AmazonS3;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use object_store::path::Path;
use object_store::{ClientOptions, ObjectStore, ObjectStoreExt, RetryConfig};

use super::bucket::Bucket;
use super::client::transport_error;
use super::interface::{Backend, Chunks, Error};
use super::key::Key;
use super::{proxy, s3_error};

/// Reading an error response stops once this many bytes have arrived.
const MAX_ERROR_BYTES: usize = 16 << 10;

/// A backend that stores its objects under one prefix of a bucket.
pub struct S3 {
    store: AmazonS3,
    prefix: Path,
}

impl S3 {
    pub fn new(name: &str, prefix: &str, bucket: &Bucket) -> anyhow::Result<Self> {
        let variables = variables();
        let (builder, endpoint) = bucket.configure(name, &variables)?;
        let store = builder
            .with_bucket_name(name)
            .with_http_connector(Transport(proxy::client_for(&endpoint, &variables)?))
            // The callers retry, because they know whether another holder could be tried instead.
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
            Err(Error::Missing) => {
                Err(Error::Refused("404; check the bucket and its endpoint".into()))
            }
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

/// The environment's variables. Bytes that are not UTF-8 are replaced.
fn variables() -> Vec<(String, String)> {
    let text = |raw: std::ffi::OsString| raw.to_string_lossy().into_owned();
    std::env::vars_os().map(|(name, value)| (text(name), text(value))).collect()
}

/// Converts an error of `object_store` to a backend error.
fn classify(error: object_store::Error) -> Error {
    let outermost: &(dyn std::error::Error + 'static) = &error;
    let mut causes = std::iter::successors(Some(outermost), |&error| error.source());
    if let Some(from_service) = causes.find_map(|cause| cause.downcast_ref::<Error>()) {
        return from_service.clone();
    }
    match transport_error(&error) {
        Error::Unreachable(why) => Error::Unreachable(s3_error::printable(&why)),
        other => other,
    }
}

/// Makes `object_store` use this program's HTTP client. It also reads error responses, because
/// `object_store` does not pass on their codes.
#[derive(Clone, Debug)]
struct Transport(reqwest::Client);

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // `object_store` acts on the status with which a metadata service refuses a token.
        let is_for_token = request.headers().contains_key("x-aws-ec2-metadata-token-ttl-seconds");
        let response = HttpService::call(&self.0, request).await?;
        if response.status().is_success() || is_for_token {
            return Ok(response);
        }

        let (head, body) = response.into_parts();
        let mut chunks = body.bytes_stream();
        let mut body = Vec::new();
        while body.len() < MAX_ERROR_BYTES
            && let Some(chunk) = chunks.try_next().await?
        {
            body.extend_from_slice(&chunk);
        }

        let region = head.headers.get("x-amz-bucket-region").and_then(|value| value.to_str().ok());
        let error = s3_error::from_response(head.status, region, &String::from_utf8_lossy(&body));
        Err(HttpError::new(HttpErrorKind::Unknown, error))
    }
}
