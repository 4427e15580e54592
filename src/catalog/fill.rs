//! Filling a blank backend with the catalog: a new backend, or one that has lost its disk.

use std::sync::Arc;

use bytes::Bytes;

use super::marker::Marker;
use super::record::{Epoch, Name, Position};
use super::{Catalog, Error, Library};
use crate::backend::{self, Member};

impl Catalog {
    /// Copies the newest claim and a snapshot to `member`, and only then writes its marker. So the
    /// backend never counts toward a quorum while it lacks a change that it once acknowledged. It may
    /// miss those that are made during the copy, as a backend does that is down.
    ///
    /// The catalog does not change, so this needs only the m−r backends of a read. That matters
    /// because the r+1 backends of a write may not exist until this one is filled.
    ///
    /// The outer error is a failure of the catalog, and the inner one a failure of `member`.
    pub async fn fill_backend(&self, member: &Member) -> Result<Result<(), backend::Error>, Error> {
        self.may_fill()?;
        let (newest, position, library) = self.read_latest().await?;

        // This check follows the read, because only the newest roster shows that an id has no seat.
        if let Err(refusal) = self.ensure_not_in_use(member).await {
            return Ok(Err(refusal));
        }

        if let Err(failure) = member.put(&Name::Claim(newest).key(), Bytes::new()).await {
            return Ok(Err(failure));
        }
        let snapshot = self.encode_snapshot(library, position).await;
        if let Err(failure) = snapshot.write(member).await {
            return Ok(Err(failure));
        }

        // During the copy, another writer may have added this backend under another id. Read again,
        // so that this origin is then fenced and does not overwrite the marker.
        self.read_latest().await?;
        self.may_fill()?;
        let written = Marker::write(member, self.store).await;
        if written.is_err() {
            // The write may still arrive. It must do so before another try gives the backend a new id.
            tokio::time::sleep(Member::DELETE_TIMEOUT).await;
        }
        Ok(written)
    }

    /// The newest epoch, and the library with its position. The log is locked only for this read, so
    /// that a slow copy holds up no commit.
    async fn read_latest(&self) -> Result<(Epoch, Position, Arc<Library>), Error> {
        let state = &mut *self.log_state.lock().await;
        let newest = self.catch_up(state, None).await?;
        if state.epoch() != Some(newest) {
            self.give_up_epoch(state);
        }
        Ok((newest, state.position.unwrap_or_default(), self.library()))
    }

    /// Besides the writer, a standby may fill a backend if it cannot take over without one.
    fn may_fill(&self) -> Result<(), Error> {
        if self.takeover_failure().is_some() { Ok(()) } else { self.writable() }
    }
}
