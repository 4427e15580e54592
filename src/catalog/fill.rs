//! Filling a blank backend with the catalog: a new backend, or one that has lost its disk.

use bytes::Bytes;

use super::marker::Marker;
use super::record::Name;
use super::{Catalog, Error};
use crate::backend::{self, Member};

impl Catalog {
    /// Copies the catalog to `member` and only then marks it, so that it never counts toward a
    /// quorum without knowing what a quorum knew.
    ///
    /// This changes nothing, and so takes only the m−r backends of a read. The r+1 of a write may
    /// not be there until it is done.
    pub async fn fill_backend(&self, member: &Member) -> Result<Result<(), backend::Error>, Error> {
        self.writable()?;
        let mut log_state = self.log_state.lock().await;
        let newest = self.catch_up(&mut log_state, None).await?;
        if log_state.epoch() != Some(newest) {
            log_state.give_up_epoch();
        }
        // Only the newest roster can say that an id has no seat.
        if let Err(refusal) = self.ensure_not_in_use(member).await {
            return Ok(Err(refusal));
        }
        let snapshot = self.encode_snapshot(self.library(), log_state.position.unwrap_or_default());
        let copy = async {
            member.put(&Name::Claim(newest).key(), Bytes::new()).await?;
            snapshot.await.write(member).await
        };
        if let Err(failure) = copy.await {
            return Ok(Err(failure));
        }
        // That may have taken long enough for another writer to give the place another id.
        if self.catch_up(&mut log_state, None).await? != newest {
            log_state.give_up_epoch();
        }
        self.writable()?;
        Ok(Marker::write(member, self.store).await)
    }
}
