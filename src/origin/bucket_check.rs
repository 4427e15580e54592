//! Checking that each bucket lists and returns an object as soon as it has acknowledged it.
//!
//! Fencing rests on that: a writer learns of its successor by listing the successor's claim. It uses
//! no conditional write. Folders and nodes always pass, so they are not checked.

use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;

use super::Origin;
use crate::backend::{Error, Folder, Key, Member, Spec};
use crate::catalog::{Id, Role};
use crate::ecbc::BackendSet;

/// How often to look for buckets that have been added or have returned. Looking sends no request.
const POLL_INTERVAL: Duration = Duration::from_secs(30);

impl Origin {
    /// Checks each bucket once, when it is first available, and logs those that fail.
    pub(super) async fn check_buckets(&self) {
        let mut checked = BackendSet::EMPTY;
        while matches!(self.catalog.role(), Role::Writer | Role::Standby) {
            // A blank or foreign backend is not available, so nothing is written to one.
            let unchecked = self.catalog.fleet.available() - checked;
            checked |= unchecked;

            let members = self.catalog.fleet.among(unchecked);
            let buckets = members.iter().filter(|member| matches!(member.spec, Spec::S3 { .. }));
            join_all(buckets.map(|bucket| check_and_log(bucket))).await;
            tokio::time::sleep(POLL_INTERVAL).await;
        }
    }
}

async fn check_and_log(bucket: &Member) {
    let name = format!("check-{}", Id::random());
    let key = Key::trusted(format!("{}/{name}", Folder::TEMP_FOLDER));
    let result = find_lag(bucket, &key, &name).await;
    // If this fails, an object of a few bytes is left, which nothing reads.
    let _ = bucket.delete(&key).await;

    let backend = format!("backend {} ({})", bucket.id, bucket.spec.describe());
    match result {
        Ok(None) => tracing::debug!("{backend} lists and returns a new object at once"),
        Ok(Some(call)) => tracing::warn!(
            "{backend} cannot fence: it did not {call} an object that it had just acknowledged, so \
             two origins could both write, and changes could be lost; run only one origin that may \
             write, and replace this backend with a strongly consistent service"
        ),
        Err(error) => tracing::warn!("could not check whether {backend} can fence: {error}"),
    }
}

/// Writes `key`, whose last part is `name`, and says which call does not show it at once, if any.
async fn find_lag(bucket: &Member, key: &Key, name: &str) -> Result<Option<&'static str>, Error> {
    let content = Bytes::from(name.to_owned());
    bucket.put(key, content.clone()).await?;

    let folder = Key::trusted(Folder::TEMP_FOLDER);
    let (listing, read) = tokio::join!(bucket.list(&folder), bucket.get(key));
    if !listing?.iter().any(|listed| listed == name) {
        return Ok(Some("list"));
    }
    match read {
        Ok(bytes) if bytes == content => Ok(None),
        Ok(_) | Err(Error::Missing) => Ok(Some("return")),
        Err(error) => Err(error),
    }
}
