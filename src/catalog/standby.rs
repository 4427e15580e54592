//! Taking turns to write: the writer's heartbeat, and a standby's takeover.
//!
//! Epochs already make two writers safe, so this decides only *when* a standby claims one. A wrong
//! guess costs time and never data. The writer is judged by its records and not by asking it, or two
//! origins that cannot reach each other would trade places for ever.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::sleep;

use super::log_state::LogState;
use super::{Catalog, Change, Error, Role, StandbyOptions};

/// A writer with nothing to change writes this many heartbeats in the time that standbys wait.
const HEARTBEATS_PER_TAKEOVER: u32 = 4;

/// The average time between looks at the clock. It is random, so that standbys seldom claim at once.
const CHECK_INTERVAL_MS: u64 = 100;

/// The pause after a takeover or a heartbeat has failed.
const RETRY_DELAY: Duration = Duration::from_millis(500);

impl Catalog {
    /// Writes heartbeats while this origin is the writer, and otherwise waits to take over. Returns
    /// at once if the origin was not started as a standby, and else never.
    pub async fn stand_by(self: &Arc<Self>) {
        if self.standby_options().is_none() {
            return;
        }
        let mut last_error = None;
        loop {
            sleep(Duration::from_millis(fastrand::u64(1..2 * CHECK_INTERVAL_MS))).await;
            let outcome = match self.role() {
                Role::Writer => self.write_heartbeat_if_due().await,
                _ => self.take_over_if_writer_is_gone().await,
            };

            // Being deposed has been logged already.
            let error = outcome.err().filter(|error| !matches!(error, Error::Standby));
            let error = error.map(|error| error.to_string());
            if let Some(text) = &error {
                if error != last_error {
                    tracing::warn!("this origin cannot act as the writer: {text}");
                }
                sleep(RETRY_DELAY).await;
            }
            last_error = error;
        }
    }

    /// Any record shows that the writer is alive, so a busy writer needs no heartbeats.
    async fn write_heartbeat_if_due(self: &Arc<Self>) -> Result<(), Error> {
        let Some(options) = self.standby_options() else { return Ok(()) };
        let silence = self.log_state.lock().await.changed_at.elapsed();
        // If resigning has failed, silence hands writing over instead.
        if self.has_resigned.load(Relaxed)
            || silence < options.takeover_after / HEARTBEATS_PER_TAKEOVER
        {
            return Ok(());
        }
        self.begin_shared().await?.commit(vec![Change::Writer(Some(options.url.clone()))]).await
    }

    /// Makes a standby the writer, if there is none or it has been silent for too long.
    pub async fn take_over_if_writer_is_gone(&self) -> Result<(), Error> {
        let Some(options) = self.standby_options() else { return Ok(()) };
        let state = &mut *self.log_state.lock().await;
        if !self.should_take_over(state, options) {
            return Ok(());
        }
        // Polls ask only one backend at a time, so make sure.
        let newest = self.catch_up(state, None).await;
        let newest =
            newest.inspect_err(|error| *self.takeover_failure.lock() = Some(error.clone()))?;
        if !self.should_take_over(state, options) {
            *self.takeover_failure.lock() = None;
            return Ok(());
        }

        let former = self.peek().writer.clone();
        let claimed = async {
            self.claim_epoch(state, newest, Some(options.url.clone())).await?;
            self.write_snapshot(state).await
        };
        let outcome = claimed.await;
        // Losing to another standby is no fault.
        let failure = outcome.clone().err().filter(|error| matches!(error, Error::TooFew { .. }));
        *self.takeover_failure.lock() = failure.clone();
        if outcome.is_err() {
            self.give_up_epoch(state);
            return failure.map_or(Ok(()), Err);
        }

        self.role.send_replace(Role::Writer);
        match former {
            Some(url) => tracing::warn!("this origin has taken over writing from {url}"),
            None => tracing::info!("this origin is now the writer"),
        }
        Ok(())
    }

    fn should_take_over(&self, state: &LogState, options: &StandbyOptions) -> bool {
        if self.role() != Role::Standby || self.has_resigned.load(Relaxed) {
            return false;
        }

        let last_epoch = state.position.unwrap_or_default().epoch;
        let (claim, claim_found_at) = state.newest_claim;
        let is_another_claiming = claim.number > last_epoch.number && claim.writer != state.writer;
        if is_another_claiming && claim_found_at.elapsed() < options.takeover_after {
            return false;
        }

        match &self.peek().writer {
            None => true,
            // The writer was this origin before a restart, so there is nobody to wait for.
            Some(url) if *url == options.url && self.last_remote_change().is_none() => true,
            Some(_) => state.changed_at.elapsed() >= options.takeover_after,
        }
    }

    /// Lets a standby take over at once. This origin will not become the writer again.
    pub async fn resign(self: &Arc<Self>) -> Result<(), Error> {
        self.has_resigned.store(true, Relaxed);
        // Wait for any takeover that is under way.
        drop(self.log_state.lock().await);
        if self.standby_options().is_none() || self.role() != Role::Writer {
            return Ok(());
        }

        let transaction = self.begin().await?;
        self.role.send_replace(Role::Standby);
        let outcome = transaction.commit(vec![Change::Writer(None)]).await;
        self.give_up_epoch(&mut *self.log_state.lock().await);
        outcome
    }
}
