//! Claiming an epoch, which an origin does before its first change.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;

use super::gather::{Answers, SNAPSHOT_EXTRA_WAIT, gather};
use super::log_state::{LogState, OwnEpoch};
use super::record::{Epoch, Name, Position};
use super::{Catalog, Error, Library};
use crate::backend::{Key, Member};
use crate::ecbc::BackendSet;

/// A writer may start deletes for this long after it set out to commit [`Change::Sweeping`].
pub const DELETE_WINDOW: Duration = Duration::from_secs(4);

impl Catalog {
    pub(super) async fn claim_epoch(&self, state: &mut LogState) -> Result<(), Error> {
        let catalog = self;
        let newest = catalog.catch_up(state, None).await?;
        catalog.writable()?;
        let number = newest.max(state.known_epoch).number.saturating_add(1);
        let epoch = Epoch { number, writer: state.writer };
        state.known_epoch = epoch;

        let roster = self.library().roster.clone();
        // Every later writer must meet the claim, and so must every later reader, which passes it on
        // to a backend that has lost it.
        let enough = |answers: &Answers<_>| {
            roster.is_complete_on(answers.backends()) && roster.is_durable_on(answers.backends())
        };
        let claim = |member: Arc<Member>| async move {
            catalog.check_marker(&member).await?;
            member.put(&Name::Claim(epoch).key(), Bytes::new()).await
        };
        let record_holders = catalog.fleet.among(roster.record_holders());
        let extra_wait = |answers: &_| enough(answers).then_some(SNAPSHOT_EXTRA_WAIT);
        let claims = gather(record_holders, catalog.fleet.up(), extra_wait, claim).await;
        if !enough(&claims) {
            catalog.delete_unacknowledged(&[Name::Claim(epoch).key()], claims.backends()).await;
            let (needed, failures) =
                (roster.read_quorum_size().max(roster.copies()), claims.failures);
            return Err(Error::TooFew { action: "starting to write", needed, failures });
        }
        if catalog.catch_up(state, Some(epoch)).await? > epoch {
            return Err(Error::Contended);
        }
        if catalog.peek().sweeping {
            // The last writer may be alive and deleting what it took for litter.
            tokio::time::sleep(DELETE_WINDOW + Member::DELETE_TIMEOUT).await;
            catalog.publish(Library { sweeping: false, ..Library::clone(&catalog.peek()) });
        }
        let last_tried = Position { epoch, sequence: 0 };
        state.own_epoch = Some(OwnEpoch {
            last_tried,
            in_doubt: true,
            bytes_until_snapshot: 0,
            lagging: BackendSet::EMPTY,
        });
        Ok(())
    }

    /// Deletes what it can of a record that was not acknowledged, so that a refused change does not
    /// turn up later, and retries in a long outage do not fill the backends that are left.
    pub(super) async fn delete_unacknowledged(&self, keys: &[Key], backends: BackendSet) {
        for key in keys {
            let members = self.fleet.among(backends);
            join_all(members.iter().map(|member| member.delete(key))).await;
        }
    }
}
