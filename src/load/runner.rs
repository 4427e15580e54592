//! Prepares a load test, and runs it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::cache_emptier::CacheEmptier;
use super::checksums::Checksums;
use super::host::HostClient;
use super::injector::FaultInjector;
use super::measurements::{Counts, InjectedFault, Totals};
use super::mode::Mode;
use super::origin_title::OriginTitle;
use super::outcome::Outcome;
use super::presentation::Presentation;
use super::read_totals::ReadTotals;
use super::recorder::Recorder;
use super::requester::{Requester, RunContext};
use super::settings::Settings;
use super::workload::Workload;
use super::{redact, viewer};
use crate::api::BackendInfo;
use crate::backend::mapped::descriptor_limit;

/// The batch size when none is given, and the server is not an origin with a k.
const DEFAULT_BATCH: usize = 3;

/// A long run is divided into about this many samples at most, each of a whole number of seconds.
const MAX_SAMPLES: u64 = 300;

/// A run shorter than this is sampled every [`SHORT_RUN_SAMPLE_INTERVAL`].
const SHORT_RUN: Duration = Duration::from_secs(20);

/// The length of a sample in a short run.
const SHORT_RUN_SAMPLE_INTERVAL: Duration = Duration::from_millis(250);

/// The open files that the process needs apart from the requesters' connections.
const SPARE_DESCRIPTORS: usize = 32;

/// A run that is ready to start. It has injected no fault yet.
pub struct LoadTest {
    settings: Settings,
    /// A client for each requester.
    hosts: Vec<HostClient>,
    presentation: Arc<Presentation>,
    /// `None` if the server is not a stripecast origin.
    origin: Option<OriginTitle>,
    /// The origin's backends as they were before the run.
    backends: Vec<BackendInfo>,
    checksums: Option<Checksums>,
    /// `None` if the run has no faults.
    injector: Option<FaultInjector>,
    /// `None` if the origin's cache is left alone.
    cache_emptier: Option<CacheEmptier>,
    /// `None` in viewers mode, where each viewer decides what to request.
    workload: Option<Arc<Workload>>,
}

impl LoadTest {
    /// Reads what the run needs from the server, and checks that the settings can be carried out.
    pub async fn prepare(settings: Settings) -> Result<Self> {
        let max_connections = descriptor_limit().saturating_sub(SPARE_DESCRIPTORS);
        ensure!(
            settings.viewers <= max_connections,
            "this process can open only {max_connections} connections; lower --viewers, or raise \
             `ulimit -Hn`"
        );

        let host = HostClient::new(&settings.url, settings.protocol)?;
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
            let prepared =
                Workload::prepare(&settings, batch, &presentation, origin.as_ref()).await?;
            workload = Some(Arc::new(prepared));
        }

        let hosts = make_clients(&settings)?;

        let mut cache_emptier = None;
        if settings.empty_cache {
            let origin = origin.as_ref().context(
                "only a stripecast origin's cache can be emptied, and this URL is not a title on \
                 one; leave out --empty-cache",
            )?;
            cache_emptier = Some(CacheEmptier::prepare(origin, &settings).await?);
        }

        Ok(Self {
            settings,
            hosts,
            presentation,
            origin,
            backends,
            checksums,
            injector,
            cache_emptier,
            workload,
        })
    }

    /// Runs until the time is up or `stop` resolves, and then switches the faults off. Dropping this
    /// future would leave them on. `on_progress` gets the elapsed time and the counts so far.
    pub async fn run(
        mut self,
        stop: impl Future<Output = ()>,
        on_progress: impl FnMut(Duration, &Counts),
    ) -> Outcome {
        let mut failures = Vec::new();
        let run_over = CancellationToken::new();
        let mut injector = self.injector.take();
        if let Some(injector) = &mut injector
            && let Err(failure) = injector.apply_initial().await
        {
            failures.push(failure);
            run_over.cancel();
        }

        let start = Instant::now();
        let run = Arc::new(RunContext {
            end: start + self.settings.duration,
            timeout: self.settings.timeout,
            recorder: Recorder::new(start, &self.backends),
            checksums: self.checksums.take(),
        });

        // The load and the faults run side by side. The end of the load stops the faults, and a
        // fault that cannot be set stops the load.
        let make_load = async {
            let result = tokio::select! {
                biased;
                () = run_over.cancelled() => Ok(()),
                () = stop => Err("the run was interrupted".to_owned()),
                result = self.run_requesters(&run, start) => result,
                failure = self.keep_cache_empty() => Err(failure),
                never = self.take_samples(&run.recorder, start, on_progress) => match never {},
            };
            run_over.cancel();
            run.recorder.end_sample(Instant::now());
            self.poll_backend_reads(&run.recorder).await;
            result
        };
        let inject_faults = async {
            let Some(injector) = &mut injector else {
                return Ok(());
            };
            injector.apply_on_schedule(start, &run_over).await.inspect_err(|_| run_over.cancel())
        };
        let (load_result, faults_result) = tokio::join!(make_load, inject_faults);
        failures.extend(load_result.err());
        failures.extend(faults_result.err());

        let totals = run.recorder.totals();
        let faults = match injector {
            Some(injector) => injector.finish(totals.elapsed, &mut failures).await,
            None => Vec::new(),
        };
        self.outcome(totals, faults, failures)
    }

    /// Starts a task for each requester, and waits for them all. Fails if one of them panics.
    async fn run_requesters(&self, run: &Arc<RunContext>, start: Instant) -> Result<(), String> {
        let Settings { viewers, buffer, ramp, seed, .. } = self.settings;
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut tasks = JoinSet::new();

        for (number, host) in self.hosts.iter().enumerate() {
            let requester = Requester::new(host.clone(), run.clone());
            let rng = rng.fork();
            if let Some(workload) = &self.workload {
                tasks.spawn(workload.clone().request_batches(requester, start, rng));
            } else {
                let arrival = start + ramp.mul_f64(number as f64 / viewers as f64);
                let presentation = self.presentation.clone();
                tasks.spawn(viewer::watch(requester, presentation, arrival, buffer, rng));
            }
        }
        if let Some(workload) = &self.workload {
            let requester = Requester::new(self.hosts[0].clone(), run.clone());
            tasks.spawn(workload.clone().follow_live(requester));
        }

        while let Some(ended) = tasks.join_next().await {
            ended.map_err(|panic| format!("the load generator failed: {panic}"))?;
        }
        Ok(())
    }

    /// Keeps emptying the origin's cache, if the settings ask for that. Ends only on a failure.
    async fn keep_cache_empty(&self) -> String {
        match &self.cache_emptier {
            Some(emptier) => emptier.run().await,
            None => std::future::pending().await,
        }
    }

    /// Ends a sample and reports progress at regular intervals, until this future is dropped.
    async fn take_samples(
        &self,
        recorder: &Recorder,
        start: Instant,
        mut on_progress: impl FnMut(Duration, &Counts),
    ) -> Infallible {
        let duration = self.settings.duration;
        let interval = sample_interval(duration);
        let mut next_tick = start + interval;
        loop {
            sleep_until(next_tick).await;
            let now = Instant::now();
            let elapsed = now - start;

            // At the planned end of the run the sample stays open, for the requests that end late.
            let is_planned_end = elapsed.abs_diff(duration) <= interval / 2;
            if !is_planned_end {
                recorder.end_sample(now);
                // If the origin is slow to answer, the next sample gets these reads.
                let _ = timeout(interval / 2, self.poll_backend_reads(recorder)).await;
            }
            on_progress(elapsed, &recorder.counts());

            while next_tick <= Instant::now() {
                next_tick += interval;
            }
        }
    }

    /// Asks the origin how many reads each backend has made, and records them.
    async fn poll_backend_reads(&self, recorder: &Recorder) {
        if let Some(origin) = &self.origin
            && let Ok(store) = origin.backends().await
        {
            recorder.backend_reads(&store.backends);
        }
    }

    /// Puts the result together, and judges it by the thresholds.
    fn outcome(
        &self,
        totals: Totals,
        faults: Vec<InjectedFault>,
        failures: Vec<String>,
    ) -> Outcome {
        let settings = &self.settings;
        let seconds = totals.elapsed.as_secs_f64().max(f64::MIN_POSITIVE);

        let backend_reads = ReadTotals::new(&totals, &faults);
        let mut warnings = Vec::new();
        if !faults.is_empty() {
            let successes = totals.counts.requests - totals.counts.errors;
            warnings.extend(backend_reads.untested_faults_warning(successes));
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
            behind_ms: totals.delay,
            behind_from: totals.delay.and(self.presentation.delay_reference),
            blocking_reloads: totals.blocking_reloads,
            problems: totals.problems,
            backend_reads: self.origin.is_some().then_some(backend_reads),
            backends: totals.backends,
            faults,
            warnings,
            notes: self.notes(),
            samples: totals.samples,
        };

        outcome.failures.extend(settings.thresholds.missed(&outcome));
        outcome.passed = outcome.failures.is_empty();
        outcome
    }

    /// Messages for the user about what the run did not test.
    fn notes(&self) -> Vec<String> {
        let mut notes: Vec<String> = self.presentation.notes.iter().cloned().collect();
        if self.origin.is_none() {
            notes.push(
                "this is not a stripecast origin, so there are no checksums for its bodies".into(),
            );
        } else if self.origin.as_ref().is_some_and(|origin| origin.is_play_url(&self.settings.url))
        {
            notes.push("only bodies under /media have checksums, and not those under /play".into());
        }
        notes
    }
}

/// Makes separate clients, so that requesters do not share their connections.
fn make_clients(settings: &Settings) -> Result<Vec<HostClient>> {
    (0..settings.viewers).map(|_| HostClient::new(&settings.url, settings.protocol)).collect()
}

fn sample_interval(run_length: Duration) -> Duration {
    if run_length < SHORT_RUN {
        SHORT_RUN_SAMPLE_INTERVAL
    } else {
        Duration::from_secs(run_length.as_secs().div_ceil(MAX_SAMPLES))
    }
}
