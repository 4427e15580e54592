//! Carries out a schedule of faults, and leaves each backend as it was found.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use serde::Serialize;
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use super::failure::Failure;
use super::origin_title::OriginTitle;
use super::schedule::{self, FaultChange};
use super::settings::Settings;
use crate::api::{BackendInfo, Client};
use crate::backend::Fault;

pub struct FaultInjector {
    client: Client,
    changes: VecDeque<FaultChange>,
    /// The faults that backends had before, such as a cap on their rate.
    found: BTreeMap<usize, Option<Fault>>,
    /// The backends that may not be as they were found, each with its place in `log` if it has one.
    touched: BTreeMap<usize, Option<usize>>,
    log: Vec<InjectedFault>,
}

/// A fault as it really ran, in seconds from the start.
#[derive(Debug, Serialize)]
pub struct InjectedFault {
    pub backend: usize,
    pub from: f64,
    pub until: f64,
    #[serde(flatten)]
    pub fault: Fault,
}

impl FaultInjector {
    pub async fn prepare(
        origin: OriginTitle,
        backends: &[BackendInfo],
        settings: &Settings,
    ) -> Result<Self> {
        let found: BTreeMap<_, _> = backends.iter().map(|b| (b.id, b.fault)).collect();
        let ids = Vec::from_iter(found.keys().copied());
        let Settings { faults, random_faults, duration, seed, .. } = settings;
        let changes = schedule::plan(faults, *random_faults, &ids, *duration, *seed)?;
        for real in backends.iter().filter(|backend| !backend.takes_faults) {
            ensure!(
                changes.iter().all(|change| change.backend != real.id),
                "backend {} is a real one; start the origin with --allow-faults",
                real.id
            );
        }
        let token =
            settings.token.clone().context("faults need the origin's token; give --token")?;
        let client = origin.control_client().with_token(token);
        // Changing nothing shows a wrong token now, and not when the first fault is due.
        if let Some(&FaultChange { backend, .. }) = changes.first() {
            let unchanged = client.set_fault(backend, found[&backend]).await.map_err(Failure::from);
            unchanged.context("the origin does not take faults")?;
        }
        Ok(Self {
            client,
            changes: changes.into(),
            found,
            touched: BTreeMap::new(),
            log: Vec::new(),
        })
    }

    /// Puts on the faults that the very first request should meet.
    pub async fn open(&mut self) -> Result<(), String> {
        while let Some(&change) = self.changes.front().filter(|change| change.at.is_zero()) {
            self.changes.pop_front();
            self.apply(change).await?;
        }
        Ok(())
    }

    /// Makes the other changes on time, until the run is `over`. A change that is under way is
    /// never abandoned, or it could land after the one that undoes it.
    pub async fn follow(&mut self, start: Instant, over: &CancellationToken) -> Result<(), String> {
        while let Some(change) = self.changes.pop_front() {
            if over.run_until_cancelled(sleep_until(start + change.at)).await.is_none() {
                break;
            }
            self.apply(FaultChange { at: start.elapsed(), ..change }).await?;
        }
        Ok(())
    }

    /// Takes off what is still on, and tells what ran. Adds to `failures` what would not come off.
    pub async fn close(mut self, end: Duration, failures: &mut Vec<String>) -> Vec<InjectedFault> {
        let restore = async |&backend: &usize| {
            let failure = self
                .client
                .set_fault(backend, self.found[&backend])
                .await
                .map_err(Failure::from)
                .err()?;
            Some(format!(
                "backend {backend} may still have its fault ({failure}); clear it with \
                 DELETE /api/backends/{backend}/fault"
            ))
        };
        failures.extend(join_all(self.touched.keys().map(restore)).await.into_iter().flatten());
        for entry in self.touched.into_values().flatten() {
            self.log[entry].until = end.as_secs_f64();
        }
        self.log
    }

    async fn apply(
        &mut self,
        FaultChange { at, backend, fault }: FaultChange,
    ) -> Result<(), String> {
        // Even a call that fails may have reached the origin.
        let running = *self.touched.entry(backend).or_default();
        let set = self
            .client
            .set_fault(backend, fault.or(self.found[&backend]))
            .await
            .map_err(Failure::from);
        set.map_err(|failure| {
            format!("the fault of backend {backend} could not be changed: {failure}")
        })?;

        let at = at.as_secs_f64();
        if let Some(entry) = running {
            self.log[entry].until = at;
        }
        self.touched.remove(&backend);
        if let Some(fault) = fault {
            self.touched.insert(backend, Some(self.log.len()));
            self.log.push(InjectedFault { backend, from: at, until: at, fault });
        }
        Ok(())
    }
}

impl InjectedFault {
    pub fn mode(&self) -> &'static str {
        match self.fault {
            Fault::Down => "down",
            Fault::Hang => "hang",
            Fault::Slow { .. } => "slow",
            Fault::Flaky { .. } => "flaky",
            Fault::Cut => "cut",
            Fault::Corrupt => "corrupt",
        }
    }
}
