//! The disks, the origins that run on them, and the jobs that users give those origins.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::disks::{DISKS, Disks, spec};
use super::films::Film;
use super::history::{EventCounts, History, WriteAttempt};
use super::link::{Link, LinkState};
use crate::catalog::{Catalog, Date, File, OpenOptions, StandbyOptions, Title};
use crate::ecbc::{BackendSet, Layout};
use crate::ingest::Clock;
use crate::maintenance::{IndexSettings, MaintenanceSettings};
use crate::manifest::FilePath;
use crate::origin::{Origin, Settings};
use crate::read;

/// The names of the titles that are added and removed.
pub const TITLES: [&str; 3] = ["one", "two", "three"];

/// The name of the title that encoders push to.
pub const LIVE_TITLE: &str = "live";

/// How long the simulated origins keep an orphan.
pub const GRACE: Duration = Duration::from_secs(5);

/// How long a simulated standby waits for a silent writer.
pub const TAKEOVER_AFTER: Duration = Duration::from_secs(3);

/// How long a backend is down before the simulated origins make its copies again.
pub const HEAL_AFTER: Duration = Duration::from_secs(4);

/// With these, half of the films get an index, and so does a live title that pauses.
const EAGER_INDEXING: IndexSettings =
    IndexSettings { min_items: 6, quiet_time: Duration::from_secs(1) };

/// The number of the read-only origin. Origins 0 and 1 may write.
pub const READ_ONLY_ORIGIN: usize = 2;

/// How a job ended. The outer error is a broken invariant, which fails the test. The inner error is
/// an ordinary refusal, which is expected while there are faults.
pub type JobResult = anyhow::Result<Result<(), String>>;

/// Everything that one episode or incident simulates.
pub struct World {
    pub disks: Arc<Mutex<Disks>>,
    /// The process of each origin, if it is running.
    pub processes: [Option<Process>; 3],
    pub history: Arc<Mutex<History>>,
    /// The store's first shape.
    pub layout: Layout,
    /// How many failures the store must survive: the least r of any shape that may still apply.
    pub tolerance: usize,
    /// The disks that were wiped or corrupted since the last full repair.
    pub damaged: BackendSet,
    /// For each piece's key, the last time that the catalog was certain to name it.
    pub last_named: HashMap<String, Instant>,
    /// The disks that had a marker of format 1, which any writer may replace.
    pub began_in_format_1: BackendSet,
    /// Whether origins 0 and 1 are started as standbys.
    pub is_group: bool,
    started: Instant,
}

/// The process that runs one origin. Dropping it is like `kill -9`.
pub struct Process {
    pub link: Link,
    /// Set once the store is open.
    origin: Arc<OnceLock<Arc<Origin>>>,
    /// The task that opens the store, and then runs the origin's background jobs.
    background: JoinSet<anyhow::Result<()>>,
    /// The jobs that users have started, such as adds and repairs.
    jobs: JoinSet<anyhow::Result<()>>,
}

impl World {
    pub fn new(layout: Layout) -> Self {
        Self {
            disks: Arc::default(),
            processes: Default::default(),
            history: Arc::default(),
            layout,
            tolerance: layout.params().r(),
            damaged: BackendSet::EMPTY,
            last_named: HashMap::new(),
            began_in_format_1: BackendSet::EMPTY,
            is_group: false,
            started: Instant::now(),
        }
    }

    pub fn open_options(&self, link: &Link, read_only: bool) -> OpenOptions {
        OpenOptions {
            connect: Arc::new(link.clone()),
            specs: (0..DISKS).map(spec).collect(),
            layout: Ok(self.layout),
            read_only,
            salvage: false,
            standby: None,
            // Dates are part of an index, whose hash decides where it is stored.
            now: || Date::from(SystemTime::UNIX_EPOCH),
        }
    }

    /// The clock of every origin and encoder.
    pub fn clock(&self) -> Clock {
        Clock::simulated(self.started)
    }

    /// Starts an origin as `serve` does, in place of any that was running.
    pub fn start(&mut self, at: usize, state: LinkState) {
        let link = Link::new(&self.disks, state);
        let mut open_options = self.open_options(&link, at == READ_ONLY_ORIGIN);
        if self.is_group && at != READ_ONLY_ORIGIN {
            let url = format!("origin {at}");
            open_options.standby = Some(StandbyOptions { url, takeover_after: TAKEOVER_AFTER });
        }
        let origin = Arc::new(OnceLock::new());

        let clock = self.clock();
        let opened = origin.clone();
        let mut background = JoinSet::new();
        background.spawn(async move {
            let catalog = loop {
                match Catalog::open(&open_options).await {
                    Ok(catalog) => break Arc::new(catalog),
                    Err(_) => sleep(Duration::from_secs(1)).await,
                }
            };
            let origin = opened.get_or_init(|| origin_on(&catalog, clock, EAGER_INDEXING)).clone();
            origin.run_jobs().await;
            Ok(())
        });
        self.processes[at] = Some(Process { link, origin, background, jobs: JoinSet::new() });
    }

    /// Origin number `at`, if it is running and has opened the store.
    pub fn origin(&self, at: usize) -> Option<Arc<Origin>> {
        self.processes[at].as_ref()?.origin.get().cloned()
    }

    /// Starts a job on an origin, if that origin has the store open. A job that succeeds is counted
    /// as an `event`.
    pub fn launch<F>(&mut self, at: usize, job: impl FnOnce(Arc<Origin>) -> F, event: &'static str)
    where
        F: Future<Output = JobResult> + Send + 'static,
    {
        let Some(origin) = self.origin(at) else { return };
        let Some(process) = &mut self.processes[at] else { return };
        let job = job(origin);
        let history = self.history.clone();

        process.jobs.spawn(async move {
            let outcome = job.await?;
            let mut history = history.lock();
            history.count(if outcome.is_ok() { event } else { "refusal" });
            history.note(format!("origin {at} ends {event}: {outcome:?}"));
            Ok(())
        });
    }

    /// Adds `film` as `title`, or with `None` removes the title.
    pub fn write(&mut self, at: usize, title: &'static str, film: Option<&'static Film>) {
        let Some(process) = &self.processes[at] else { return };
        let history = self.history.clone();
        let link = process.link.clone();
        let job = |origin: Arc<Origin>| async move {
            let attempt = WriteAttempt::new(history, title, film.map(|film| film.segments));
            let name = title.parse()?;
            let meter = Arc::default();
            let outcome = match film {
                Some(film) => {
                    let added = origin.add(name, film.package(), &Default::default(), &meter).await;
                    added.map(drop).map_err(|error| error.to_string())
                }
                None => origin
                    .remove(name, &Default::default())
                    .await
                    .map_err(|error| error.to_string()),
            };
            attempt.end(outcome.is_ok() && !link.is_dead());
            Ok(outcome)
        };
        self.launch(at, job, if film.is_some() { "add" } else { "remove" });
    }

    /// Lets time pass, and then removes the processes that have died. Fails if a job has found a
    /// broken invariant.
    pub async fn run_for(&mut self, time: Duration) -> anyhow::Result<()> {
        sleep(time).await;
        for (at, slot) in self.processes.iter_mut().enumerate() {
            let Some(process) = slot else { continue };
            for tasks in [&mut process.jobs, &mut process.background] {
                while let Some(outcome) = tasks.try_join_next() {
                    outcome??;
                }
            }
            if process.link.is_dead() {
                *slot = None;
                let mut history = self.history.lock();
                history.count("crash");
                history.note(format!("origin {at} has died"));
            }
        }
        Ok(())
    }

    /// Lets time pass until `done` is true. Fails if that takes two minutes.
    pub async fn run_until(
        &mut self,
        what: &str,
        done: impl Fn(&Self) -> bool,
    ) -> anyhow::Result<()> {
        let deadline = Instant::now() + Duration::from_secs(120);
        while !done(self) {
            ensure!(Instant::now() < deadline, "waited in vain until {what}");
            self.run_for(Duration::from_millis(50)).await?;
        }
        Ok(())
    }

    /// Whether every job that a user started has ended.
    pub fn is_idle(&self) -> bool {
        self.processes.iter().flatten().all(|process| process.jobs.is_empty())
    }

    pub fn note(&self, event: String) {
        self.history.lock().note(event);
    }

    pub fn counts(&self) -> EventCounts {
        self.history.lock().counts.clone()
    }

    pub fn print_events(&self) {
        for (at, event) in &self.history.lock().events {
            println!("{:8.3} {event}", (*at - self.started).as_secs_f64());
        }
    }
}

/// An origin with no cache, whose background jobs are not yet running.
pub fn origin_on(catalog: &Arc<Catalog>, clock: Clock, indexing: IndexSettings) -> Arc<Origin> {
    let heal_after = Some(HEAL_AFTER);
    let maintenance =
        MaintenanceSettings { grace: GRACE, scrub_rate: 1 << 20, heal_after, indexing };
    Origin::new(catalog.clone(), Settings { cache_bytes: 0, maintenance, clock })
}

/// Reads every file of a title as a viewer would. A read may fail, but must not give wrong bytes.
pub async fn view(origin: Arc<Origin>, title: &str) -> JobResult {
    let title = match find_title(&origin, title).await {
        Ok(Some(title)) => title,
        other => return Ok(other.map(drop)),
    };
    let film = Film::of(&title).context("invariant 2: a viewer got a mixed title")?;
    for ((path, file), expected) in title.files.iter().zip(film.files.values()) {
        let bytes = match read_file(&origin, &title, path, file).await {
            Ok(bytes) => bytes,
            Err(error) => return Ok(Err(error.to_string())),
        };
        ensure!(bytes == expected.bytes, "invariant 5: a viewer got wrong bytes");
    }
    Ok(Ok(()))
}

/// The whole title, as a viewer's request gets it.
pub async fn find_title(origin: &Origin, name: &str) -> Result<Option<Arc<Title>>, String> {
    let Some(stored) = origin.catalog.peek().title(name).cloned() else {
        return Ok(None);
    };
    origin.reader.title(&stored).await.map(Some).map_err(|error| error.to_string())
}

/// Reads a whole file through an origin's read path.
pub async fn read_file(
    origin: &Origin,
    title: &Arc<Title>,
    path: &FilePath,
    file: &File,
) -> Result<Vec<u8>, read::Error> {
    origin.reader.read_range(title, path, file, 0..file.size()).await
}

impl Drop for Process {
    /// Marks the link as dead, so that any task which outlives the process can reach no disk.
    fn drop(&mut self) {
        self.link.state.lock().crash_countdown = Some(0);
    }
}
