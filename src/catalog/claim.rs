//! Claiming an epoch, which an origin does before its first change.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::time::sleep_until;

use super::format::FORMAT;
use super::gather::{Answers, SNAPSHOT_EXTRA_WAIT, gather};
use super::log_state::{LogState, OwnEpoch};
use super::record::{Epoch, Name};
use super::{Catalog, Error, Library};
use crate::backend::{Key, Member};
use crate::ecbc::BackendSet;

/// A writer may start deletes for this long after it began to commit
/// [`Change::Sweeping`](super::Change::Sweeping).
pub const DELETE_WINDOW: Duration = Duration::from_secs(4);

impl Catalog {
    /// Claims an epoch above `newest`, which a read has just returned, and reads whatever earlier
    /// writers have committed. The caller must write a snapshot as the epoch's first record. That
    /// snapshot tells standbys to reach this origin at `url`.
    pub(super) async fn claim_epoch(
        &self,
        state: &mut LogState,
        newest: Epoch,
        url: Option<String>,
    ) -> Result<(), Error> {
        let number = newest.max(state.known_epoch).number.saturating_add(1);
        let epoch = Epoch { number, writer: state.writer };
        state.known_epoch = epoch;
        self.write_claim(epoch).await?;

        // Read again, from the backends that have the claim. An earlier writer's record that this
        // read misses is never acknowledged, because that writer finds the claim.
        let newest = self.catch_up(state, Some(epoch)).await?;
        if newest > epoch {
            return Err(Error::Contended);
        }

        if self.peek().sweeping {
            // The previous writer may still be deleting orphans. Wait until its last delete has
            // arrived, so that it cannot delete a piece that this origin writes again.
            sleep_until(state.changed_at + DELETE_WINDOW + Member::DELETE_TIMEOUT).await;
        }

        let mut library = Library::clone(&self.peek());
        library.sweeping = false;
        library.writer = url;
        self.publish(library);
        state.own_epoch = Some(OwnEpoch::new(epoch));
        Ok(())
    }

    /// Puts the claim of `epoch` on at least max(m−r, r+1) backends.
    ///
    /// With m−r copies, every later write of an entry finds the claim. With r+1 copies, every later
    /// read finds it too, and can pass it on to a backend that has lost it.
    ///
    /// Each of them first gets a marker of the newest format. With r+1 such markers, a release that
    /// does not know the format can no longer read the catalog.
    async fn write_claim(&self, epoch: Epoch) -> Result<(), Error> {
        let roster = self.library().roster.clone();
        let is_enough = |claims: &Answers<_>| {
            roster.is_read_quorum(claims.backends()) && roster.is_write_quorum(claims.backends())
        };
        let extra_wait = |claims: &_| is_enough(claims).then_some(SNAPSHOT_EXTRA_WAIT);
        let put_claim = |member: Arc<Member>| async move {
            self.raise_marker(&member, FORMAT).await?;
            member.put(&Name::Claim(epoch).key(), Bytes::new()).await
        };

        let members = self.fleet.among(roster.record_holders());
        let claims = gather(members, self.fleet.up(), extra_wait, put_claim).await;
        if is_enough(&claims) {
            return Ok(());
        }

        self.delete_unacknowledged(&[Name::Claim(epoch).key()], claims.backends()).await;
        Err(Error::TooFew {
            action: "starting to write",
            needed: roster.read_quorum_size().max(roster.copies()),
            failures: claims.failures,
        })
    }

    /// Tries to delete the objects of a claim or other record that was not acknowledged. Otherwise a
    /// refused change could take effect later, and retries during a long outage would fill the
    /// remaining backends.
    pub(super) async fn delete_unacknowledged(&self, keys: &[Key], backends: BackendSet) {
        for key in keys {
            let members = self.fleet.among(backends);
            join_all(members.iter().map(|member| member.delete(key))).await;
        }
    }
}
