//! Filling a blank backend with the catalog: a new backend, or one that has lost its disk.

use bytes::Bytes;

use super::marker::Marker;
use super::record::Name;
use super::{Catalog, Error};
use crate::backend::{self, Member};

impl Catalog {
    /// Copies the newest claim and a snapshot to `member`, and only then writes its marker. So the
    /// backend never counts toward a quorum while it lacks an acknowledged change.
    ///
    /// The catalog does not change, so this needs only the m−r backends of a read. That matters
    /// because the r+1 backends of a write may not exist until this one is filled.
    ///
    /// The outer error is a failure of the catalog, and the inner one a failure of `member`.
    pub async fn fill_backend(&self, member: &Member) -> Result<Result<(), backend::Error>, Error> {
        self.may_fill()?;
        let mut state = self.log_state.lock().await;
        let newest = self.catch_up(&mut state, None).await?;
        if state.epoch() != Some(newest) {
            self.give_up_epoch(&mut state);
        }

        // This check follows the read, because only the newest roster shows that an id has no seat.
        if let Err(refusal) = self.ensure_not_in_use(member).await {
            return Ok(Err(refusal));
        }

        let library = self.library();
        let position = state.position.unwrap_or_default();
        if let Err(failure) = member.put(&Name::Claim(newest).key(), Bytes::new()).await {
            return Ok(Err(failure));
        }
        let snapshot = self.encode_snapshot(library, position).await;
        if let Err(failure) = snapshot.write(member).await {
            return Ok(Err(failure));
        }

        // During the copy, another writer may have added this backend under another id. Read again,
        // so that this origin is then fenced and does not overwrite the marker.
        if self.catch_up(&mut state, None).await? != newest {
            self.give_up_epoch(&mut state);
        }
        self.may_fill()?;
        Ok(Marker::write(member, self.store).await)
    }

    /// Besides the writer, a standby may fill a backend if it cannot take over without one.
    fn may_fill(&self) -> Result<(), Error> {
        if self.takeover_failure().is_some() { Ok(()) } else { self.writable() }
    }
}
