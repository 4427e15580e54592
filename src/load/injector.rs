//! Switches faults on and off during a run, and then leaves each backend as it was before.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::failure::Failure;
use super::measurements::InjectedFault;
use super::origin_title::OriginTitle;
use super::schedule::{self, FaultChange};
use super::settings::Settings;
use crate::api::{BackendInfo, Client};
use crate::backend::Fault;

/// Carries out a schedule of faults through the origin's API.
pub struct FaultInjector {
    client: Client,
    /// The changes that are still to be made, in order of time.
    pending: VecDeque<FaultChange>,
    /// The fault that each backend had before the run, such as a cap on its rate.
    original_faults: BTreeMap<usize, Option<Fault>>,
    /// The backends whose original fault must be put back at the end. The value is the index in
    /// `log` of the fault that is on. It is `None` if the call that should have set it failed.
    to_restore: BTreeMap<usize, Option<usize>>,
    log: Vec<InjectedFault>,
}

impl FaultInjector {
    /// Plans the faults, and checks that the origin will accept them. This changes nothing.
    pub async fn prepare(
        origin: OriginTitle,
        backends: &[BackendInfo],
        settings: &Settings,
    ) -> Result<Self> {
        let original_faults: BTreeMap<_, _> =
            backends.iter().map(|backend| (backend.id, backend.fault)).collect();
        let ids: Vec<usize> = original_faults.keys().copied().collect();
        let Settings { faults, random_faults, duration, seed, .. } = settings;
        let changes = schedule::plan(faults, *random_faults, &ids, *duration, *seed)?;

        for backend in backends {
            let is_affected = changes.iter().any(|change| change.backend == backend.id);
            ensure!(
                backend.takes_faults || !is_affected,
                "backend {} is a real one; start the origin with --allow-faults",
                backend.id
            );
        }

        let token =
            settings.token.clone().context("faults need the origin's token; give --token")?;
        let client = origin.control_client().with_token(token);

        // Set one backend's fault to what it already is. That reveals a wrong token now, and not
        // when the first fault is due.
        if let Some(first) = changes.first() {
            let result = client.set_fault(first.backend, original_faults[&first.backend]).await;
            result.map_err(Failure::from).context("the origin does not take faults")?;
        }

        Ok(Self {
            client,
            pending: changes.into(),
            original_faults,
            to_restore: BTreeMap::new(),
            log: Vec::new(),
        })
    }

    /// Switches on the faults that start at time zero, so that the first request meets them.
    pub async fn apply_initial(&mut self) -> Result<(), String> {
        while let Some(&change) = self.pending.front()
            && change.at.is_zero()
        {
            self.pending.pop_front();
            self.apply(change).await?;
        }
        Ok(())
    }

    /// Makes each remaining change at its time, until `run_over` is cancelled.
    ///
    /// A call that has begun is always awaited. If it were abandoned, it could reach the origin
    /// after the call that is meant to undo it.
    pub async fn apply_on_schedule(
        &mut self,
        start: Instant,
        run_over: &CancellationToken,
    ) -> Result<(), String> {
        while let Some(change) = self.pending.pop_front() {
            let waited = run_over.run_until_cancelled(sleep_until(start + change.at)).await;
            if waited.is_none() {
                break;
            }
            self.apply(FaultChange { at: start.elapsed(), ..change }).await?;
        }
        Ok(())
    }

    /// Puts back the original faults, and returns the log of what was injected. Adds a message to
    /// `failures` for each backend that could not be restored.
    pub async fn finish(
        mut self,
        run_length: Duration,
        failures: &mut Vec<String>,
    ) -> Vec<InjectedFault> {
        let restorations = self.to_restore.keys().map(|&backend| self.restore(backend));
        for result in join_all(restorations).await {
            failures.extend(result.err());
        }

        for log_index in self.to_restore.into_values().flatten() {
            self.log[log_index].until = run_length.as_secs_f64();
        }
        self.log
    }

    async fn restore(&self, backend: usize) -> Result<(), String> {
        self.set_fault(backend, None).await.map_err(|failure| {
            format!(
                "backend {backend} may still have its fault ({failure}); clear it with \
                 DELETE /api/backends/{backend}/fault"
            )
        })
    }

    /// Makes one change on the origin, and logs it.
    async fn apply(&mut self, change: FaultChange) -> Result<(), String> {
        let FaultChange { at, backend, fault } = change;

        // Mark the backend first, because even a call that fails may have reached the origin.
        let previous_log_index = *self.to_restore.entry(backend).or_default();
        self.set_fault(backend, fault).await.map_err(|failure| {
            format!("the fault of backend {backend} could not be changed: {failure}")
        })?;

        let seconds = at.as_secs_f64();
        if let Some(log_index) = previous_log_index {
            self.log[log_index].until = seconds;
        }
        if let Some(fault) = fault {
            self.to_restore.insert(backend, Some(self.log.len()));
            self.log.push(InjectedFault { backend, from: seconds, until: seconds, fault });
        } else {
            self.to_restore.remove(&backend);
        }
        Ok(())
    }

    /// Sets a backend's fault. `None` puts back the fault that it had before the run.
    async fn set_fault(&self, backend: usize, fault: Option<Fault>) -> Result<(), Failure> {
        let fault = fault.or(self.original_faults[&backend]);
        Ok(self.client.set_fault(backend, fault).await?)
    }
}
