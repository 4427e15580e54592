//! Prepares a load test, and runs it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, sleep_until};
use tokio_util::sync::CancellationToken;

use super::checksums::Checksums;
use super::host::HostClient;
use super::injector::{FaultInjector, InjectedFault};
use super::measurements::{Counts, Totals};
use super::mode::Mode;
use super::origin_title::OriginTitle;
use super::outcome::Outcome;
use super::presentation::Presentation;
use super::recorder::Recorder;
use super::requester::{Requester, RunContext};
use super::settings::Settings;
use super::workload::Workload;
use super::{redact, viewer};
use crate::api::BackendInfo;
use crate::backend::mapped::descriptor_limit;

/// The batch size against a server that has no k.
const DEFAULT_BATCH: usize = 3;

/// A run is cut into about this many samples, of a whole number of seconds where it is long enough.
const MAX_SAMPLES: u64 = 300;

/// A client for HTTPS loads the system's certificates anew, so past this many, agents share them.
const MAX_TLS_CLIENTS: usize = 64;

/// Open files that the process needs apart from its agents' connections.
const SPARE_DESCRIPTORS: usize = 32;

/// A run that is ready to start. Nothing on the server has been changed yet.
pub struct LoadTest {
    settings: Settings,
    hosts: Vec<HostClient>,
    presentation: Arc<Presentation>,
    origin: Option<OriginTitle>,
    backends: Vec<BackendInfo>,
    checksums: Option<Checksums>,
    injector: Option<FaultInjector>,
    /// `None` for viewers, who decide for themselves what to ask for.
    workload: Option<Arc<Workload>>,
}

impl LoadTest {
    pub async fn prepare(settings: Settings) -> Result<Self> {
        let room = descriptor_limit().saturating_sub(SPARE_DESCRIPTORS);
        ensure!(
            settings.viewers <= room,
            "this process can open only {room} connections; lower --viewers, or raise `ulimit -Hn`"
        );
        let host = HostClient::new(&settings.url)?;
        let presentation = Arc::new(Presentation::read(&host, &settings.url).await?);
        let origin = OriginTitle::recognise(&presentation.entry.url).await;
        let mut backends = Vec::new();
        let mut origin_k = None;
        let mut checksums = None;
        if let Some(origin) = &origin {
            let store = origin.backends().await?;
            origin_k = Some(store.layout.params().k());
            backends = store.backends;
            checksums = Some(Checksums::load(origin).await?);
        }
        let mut injector = None;
        if !settings.faults.is_empty() || settings.random_faults.is_some() {
            let origin = origin.clone().context(
                "only a stripecast origin takes faults, and this URL is not a title on one; \
                 leave out --fault and --random-faults",
            )?;
            injector = Some(FaultInjector::prepare(origin, &backends, &settings).await?);
        }
        let mut workload = None;
        if settings.mode != Mode::Viewers {
            let batch = settings.batch.or(origin_k).unwrap_or(DEFAULT_BATCH);
            let read = Workload::read(&settings, batch, &presentation, origin.as_ref());
            workload = Some(Arc::new(read.await?));
        }
        let clients = match settings.url.scheme() {
            "https" => settings.viewers.min(MAX_TLS_CLIENTS),
            _ => settings.viewers,
        };
        let hosts = (0..clients).map(|_| HostClient::new(&settings.url));
        Ok(Self {
            hosts: hosts.collect::<Result<_>>()?,
            settings,
            presentation,
            origin,
            backends,
            checksums,
            injector,
            workload,
        })
    }

    /// Runs until the time is up or `stop` resolves, and then takes the faults off. Dropping this
    /// future would leave them on.
    pub async fn run(
        mut self,
        stop: impl Future<Output = ()>,
        progress: impl FnMut(Duration, &Counts),
    ) -> Outcome {
        let mut failures = Vec::new();
        let mut injector = self.injector.take();
        if let Some(injector) = &mut injector {
            failures.extend(injector.open().await.err());
        }
        let start = Instant::now();
        let run = Arc::new(RunContext {
            end: start + self.settings.duration,
            timeout: self.settings.timeout,
            recorder: Recorder::new(start, &self.backends),
            checksums: self.checksums.take(),
        });

        let over = CancellationToken::new();
        if !failures.is_empty() {
            over.cancel();
        }
        let load = async {
            let _guard = over.drop_guard_ref();
            tokio::select! {
                biased;
                () = over.cancelled() => None,
                () = stop => Some("the run was interrupted".to_owned()),
                crash = self.drive(&run, start) => crash,
                never = self.observe(&run.recorder, start, progress) => match never {},
            }
        };
        let load = async {
            let failure = load.await;
            run.recorder.close(Instant::now());
            self.poll_backend_reads(&run.recorder).await;
            failure
        };
        let inject = async {
            let failure = injector.as_mut()?.follow(start, &over).await.err()?;
            over.cancel();
            Some(failure)
        };
        let (cut_short, refused) = tokio::join!(load, inject);
        failures.extend(cut_short.into_iter().chain(refused));

        let totals = run.recorder.totals();
        let mut faults = Vec::new();
        if let Some(injector) = injector {
            faults = injector.close(totals.elapsed, &mut failures).await;
        }
        self.outcome(totals, faults, failures)
    }

    /// Runs the agents to their end. Says so if one crashes.
    async fn drive(&self, run: &Arc<RunContext>, start: Instant) -> Option<String> {
        let Settings { viewers, buffer, ramp, seed, .. } = self.settings;
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut requesters = JoinSet::new();
        for (number, host) in self.hosts.iter().cycle().take(viewers).enumerate() {
            let requester = Requester::new(host.clone(), run.clone());
            let rng = rng.fork();
            if let Some(workload) = &self.workload {
                requesters.spawn(workload.clone().work(requester, start, rng));
            } else {
                let arrival = start + ramp.mul_f64(number as f64 / viewers as f64);
                requesters.spawn(viewer::watch(
                    requester,
                    self.presentation.clone(),
                    arrival,
                    buffer,
                    rng,
                ));
            }
        }
        if let Some(workload) = &self.workload {
            let requester = Requester::new(self.hosts[0].clone(), run.clone());
            requesters.spawn(workload.clone().follow_live(requester));
        }
        while let Some(ended) = requesters.join_next().await {
            if let Err(crash) = ended {
                return Some(format!("the load generator failed: {crash}"));
            }
        }
        None
    }

    /// Closes a sample at each tick, but for the last, which takes in the requests that end late.
    async fn observe(
        &self,
        recorder: &Recorder,
        start: Instant,
        mut progress: impl FnMut(Duration, &Counts),
    ) -> Infallible {
        let duration = self.settings.duration;
        let tick = match duration.as_secs() {
            ..20 => Duration::from_millis(250),
            seconds => Duration::from_secs(seconds.div_ceil(MAX_SAMPLES)),
        };
        let mut next = start + tick;
        loop {
            sleep_until(next).await;
            let now = Instant::now();
            if (now - start).abs_diff(duration) > tick / 2 {
                recorder.close(now);
                tokio::select! {
                    () = self.poll_backend_reads(recorder) => {}
                    () = sleep(tick / 2) => {}
                }
            }
            progress(now - start, &recorder.counts());
            while next <= Instant::now() {
                next += tick;
            }
        }
    }

    fn outcome(
        &self,
        totals: Totals,
        faults: Vec<InjectedFault>,
        failures: Vec<String>,
    ) -> Outcome {
        let settings = &self.settings;
        let seconds = totals.elapsed.as_secs_f64().max(f64::MIN_POSITIVE);
        let mut notes = Vec::from_iter(self.presentation.notes.iter().cloned());
        if self.origin.is_none() {
            notes.push(
                "this is not a stripecast origin, so there are no checksums for its bodies".into(),
            );
        }
        // Reads are the only requests that a fault can touch.
        let reads: u64 = totals.backends.iter().map(|backend| backend.reads).sum();
        if !faults.is_empty() && reads < (totals.counts.requests - totals.counts.errors) / 2 {
            notes.push(
                "the cache answered most requests, out of the faults' reach; serve with --cache 0"
                    .into(),
            );
        }
        let mut outcome = Outcome {
            passed: false,
            failures,
            url: redact::display_url(&settings.url),
            mode: settings.mode,
            viewers: settings.viewers,
            rate: settings.rate,
            batch: self.workload.as_ref().map(|workload| workload.batch),
            seed: settings.seed,
            seconds,
            counts: totals.counts,
            checked_bodies: totals.checked_bodies,
            stalled_seconds: totals.stalled.as_secs_f64(),
            requests_per_second: totals.counts.requests as f64 / seconds,
            bytes_per_second: totals.counts.bytes as f64 / seconds,
            latency_ms: totals.latency,
            startup_ms: totals.startup,
            problems: totals.problems,
            backends: totals.backends,
            faults,
            notes,
            samples: totals.samples,
        };
        outcome.failures.extend(settings.thresholds.missed(&outcome));
        outcome.passed = outcome.failures.is_empty();
        outcome
    }

    async fn poll_backend_reads(&self, recorder: &Recorder) {
        if let Some(origin) = &self.origin
            && let Ok(backends) = origin.backends().await
        {
            recorder.reads(&backends.backends);
        }
    }
}
