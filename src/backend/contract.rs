//! One suite that every kind of backend passes.

#[path = "../../tests/common/s3.rs"]
mod s3_server;
#[path = "../../tests/common/seaweedfs.rs"]
mod seaweedfs;

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use futures_util::TryStreamExt;
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

use self::s3_server::{BUCKET, S3Server};
use self::seaweedfs::SeaweedFs;
use super::*;
use crate::http;

async fn read(backend: &dyn Backend, key: &Key) -> Result<Bytes, Error> {
    Ok(backend.get(key).await?.try_collect::<BytesMut>().await?.freeze())
}

async fn meets_the_contract(backend: Arc<dyn Backend>) {
    let list = async |folder| {
        let mut names = backend.list(&Key::trusted(folder)).await.unwrap();
        names.sort();
        names
    };
    let [one, two, other] = ["pieces/a/1", "pieces/a/2", "pieces/ab/1"].map(Key::trusted);
    assert_eq!(read(&*backend, &one).await, Err(Error::Missing));
    assert_eq!(backend.delete(&one).await, Ok(()));
    assert!(list("pieces").await.is_empty());

    let largest: Bytes = (0..MAX_OBJECT_BYTES).map(|at| (at % 251) as u8).collect();
    for bytes in [largest, Bytes::new(), Bytes::from("again")] {
        backend.put(&one, bytes.clone()).await.unwrap();
        assert!(read(&*backend, &one).await.unwrap() == bytes);
    }
    backend.put(&two, "2".into()).await.unwrap();
    backend.put(&other, "3".into()).await.unwrap();
    assert_eq!(list("pieces").await, ["a", "ab"]);
    assert_eq!(list("pieces/a").await, ["1", "2"]);

    backend.delete(&one).await.unwrap();
    assert_eq!(read(&*backend, &one).await, Err(Error::Missing));
    assert_eq!(list("pieces/a").await, ["2"]);
}

#[tokio::test]
async fn a_folder() {
    let parent = TempDir::new().unwrap();
    meets_the_contract(Arc::new(Folder::new(&parent.path().join("not/there/yet")))).await;
}

#[tokio::test]
async fn a_node() {
    let data = TempDir::new().unwrap();
    let listener = http::Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let spec = format!("http://{}", listener.local_addr().unwrap()).parse().unwrap();
    let folder = Folder::new(data.path());
    tokio::spawn(async {
        http::node::serve(listener, folder, "secret".parse().unwrap(), &CancellationToken::new())
            .await
    });
    let connect_with = |token: &str| {
        Connector { node_token: Some(token.into()), ..Connector::default() }.connect(&spec).unwrap()
    };
    meets_the_contract(connect_with("secret")).await;
    assert!(matches!(
        read(&*connect_with("guess"), &Key::trusted("a")).await,
        Err(Error::Refused(_))
    ));
}

#[tokio::test]
async fn a_bucket() {
    let server = S3Server::start("key");
    meets_the_contract(checked_bucket_at(&server.endpoint).await).await;
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn a_bucket_of_seaweedfs() {
    let server = SeaweedFs::start(BUCKET);
    let bucket = checked_bucket_at(&server.endpoint).await;
    meets_the_contract(bucket.clone()).await;

    // S3 lists at most 1,000 objects in one reply.
    let folder = Key::trusted("log");
    let names: Vec<_> = (0..1010).map(|number| format!("{number:04}")).collect();
    for name in &names {
        bucket.put(&folder.join(name).unwrap(), Bytes::new()).await.unwrap();
    }
    assert_eq!(bucket.list(&folder).await.unwrap(), names);
}

/// Connects to the bucket at `endpoint`, after checking that a wrong secret is refused.
async fn checked_bucket_at(endpoint: &str) -> Arc<dyn Backend> {
    let spec: Spec = format!("s3://{BUCKET}/a/prefix").parse().unwrap();
    let connect_with = |secret: &str| {
        let bucket = Bucket {
            endpoint: Some(endpoint.into()),
            access_key_id: Some("key".into()),
            secret_access_key: Some(secret.into()),
            ..Bucket::default()
        };
        Connector { buckets: [(spec.clone(), bucket)].into(), ..Connector::default() }
            .connect(&spec)
            .unwrap()
    };
    assert!(matches!(
        read(&*connect_with("guess"), &Key::trusted("a")).await,
        Err(Error::Refused(_))
    ));
    connect_with("key-secret")
}
