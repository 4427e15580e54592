//! Getting a piece that is in a row: from a holder, or else from the row's other shards.
//!
//! A rebuild is to such a piece what another holder is to a copied one. It is the failover if the
//! piece's own read fails, and the hedge if that is late. The shards' reads are judged in the same way,
//! and one that fails or is late is joined by the read of a further shard.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::select_all;
use tokio::time::{Instant, sleep};

use super::attempt::{RunningAttempts, time_to_next_check};
use super::error::Error;
use super::events::Kind;
use super::extent::BatchPosition;
use super::job::{Purpose, ReadJob};
use super::reader::Reader;
use super::shard_reads::ShardRead;
use crate::backend::{self, Overloaded};
use crate::catalog::{Hash, Piece, Row};
use crate::ecbc::reed_solomon::ShardBuilder;
use crate::manifest::FilePath;

/// The most rows that are tried for one piece. It has several if it repeats, or during a reshape.
const MAX_ROWS_TRIED: usize = 8;

/// A piece's verified bytes.
pub struct Fetched {
    pub chunks: Vec<Bytes>,
    /// The reads that the bytes came from. Others can share them for as long as they are held.
    pub shard_reads: Vec<Arc<ShardRead>>,
    /// The memory that those reads hold on top of `chunks`.
    pub shard_bytes: usize,
}

/// Is told of each other segment that a rebuild reads or could also give, so that it can be cached.
pub type OnSegment<'a> = &'a (dyn Fn(ReadJob) + Sync);

/// The work of getting one piece that is in a row.
pub struct Rebuild<'a> {
    reader: &'a Arc<Reader>,
    job: &'a ReadJob,
    on_segment: OnSegment<'a>,
    /// The shards that have been asked for. The piece itself may be among them.
    sources: Vec<Source>,
    /// When the first and the latest of them were asked for.
    began: Instant,
    last_started: Instant,
    /// Whether a token was taken from the hedge budget. One token covers all the piece's hedges.
    has_hedge_token: bool,
}

/// A shard that has been asked for.
struct Source {
    job: ReadJob,
    read: Arc<ShardRead>,
    state: SourceState,
}

/// What a rebuild has seen of a read. Another task may have seen it end already.
enum SourceState {
    Running,
    /// It is running, but so slowly that it is no longer counted on.
    Overdue,
    Read(Vec<Bytes>),
    Failed(Error),
}

/// How good a shard is as the next source, from best to worst.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    InMemory,
    BeingRead,
    Planned,
    Up,
    /// The piece itself, whose holders are all down.
    OwnButDown,
    Down,
}

impl<'a> Rebuild<'a> {
    pub fn new(reader: &'a Arc<Reader>, job: &'a ReadJob, on_segment: OnSegment<'a>) -> Self {
        let now = Instant::now();
        Self {
            reader,
            job,
            on_segment,
            sources: Vec::new(),
            began: now,
            last_started: now,
            has_hedge_token: false,
        }
    }

    /// Reads the piece itself if that looks possible, and tries its rows if that does not go well.
    pub async fn run(mut self) -> Result<Fetched, Error> {
        let ReadJob { title, request, .. } = self.job;
        let up = self.reader.catalog.fleet.up();
        if request.piece.is_held_by(up) || !title.is_readable(&request.piece, up) {
            self.start(self.job.clone());
            while self.sources[0].is_counted_on() {
                if let Some(fetched) = self.own_bytes() {
                    return Ok(fetched);
                }
                self.wait_for_news().await;
            }
        }

        for (path, row) in self.rows_to_try() {
            if let Some(fetched) = self.rebuild_from(path, row).await? {
                return Ok(fetched);
            }
        }
        Err(self.error())
    }

    /// The piece's rows. First come those with enough shards up, and then those that the plan chose.
    fn rows_to_try(&self) -> Vec<(&'a FilePath, &'a Row)> {
        let up = self.reader.catalog.fleet.up();
        let mut rows = Vec::from_iter(self.job.title.rows.with(self.hash()));
        rows.sort_by_cached_key(|(_, row)| {
            let is_up = row.can_rebuild_from(|shard| shard.is_held_by(up));
            Reverse((is_up, row.can_rebuild_from(|shard| self.is_planned(shard))))
        });
        rows.truncate(MAX_ROWS_TRIED);
        rows
    }

    /// Reads shards of `row` until they give the piece. Returns `None` if too few can be read.
    async fn rebuild_from(&mut self, path: &FilePath, row: &Row) -> Result<Option<Fetched>, Error> {
        let reserve = self.reader.rebuild_memory.reserve(self.bytes_to_read(row), self.job.purpose);
        let memory = tokio::select! {
            biased;
            Some(fetched) = self.wait_for_own_bytes() => return Ok(Some(fetched)),
            memory = reserve => memory,
        };
        let Ok(_memory) = memory else {
            return self.wait_for_own_bytes().await.map(Some).ok_or(Overloaded.into());
        };

        self.start_enough_sources(path, row);
        for shard in row.data() {
            let is_down = !shard.is_held_by(self.reader.catalog.fleet.up());
            if is_down && shard.hash != self.hash() {
                (self.on_segment)(self.job_for(path, row, shard));
            }
        }

        loop {
            if let Some(fetched) = self.own_bytes().or_else(|| self.decode(row)) {
                return Ok(Some(fetched));
            }
            self.start_enough_sources(path, row);
            if !self.sources.iter().any(Source::is_running) {
                return Ok(None);
            }
            self.wait_for_news().await;
        }
    }

    /// The most that a rebuild from `row` will add to the bytes that are in memory or on their way.
    fn bytes_to_read(&self, row: &Row) -> u32 {
        let others = row.shards().iter().filter(|shard| shard.hash != self.hash());
        let shared = others.filter(|shard| self.preference(shard) <= Preference::BeingRead).count();
        let longest = row.shards().iter().map(|shard| shard.len).max().unwrap_or(0);
        row.data().len().saturating_sub(shared) as u32 * longest
    }

    /// Asks for further shards, until those that are counted on would be enough or none is left.
    fn start_enough_sources(&mut self, path: &FilePath, row: &Row) {
        while !row.can_rebuild_from(|it| self.source(it.hash).is_some_and(Source::is_counted_on)) {
            let untried = row.shards().iter().filter(|shard| self.source(shard.hash).is_none());
            let Some(shard) = untried.min_by_key(|shard| self.preference(shard)) else {
                return;
            };
            if shard.hash == self.hash() {
                self.start(self.job.clone());
                continue;
            }

            let job = self.job_for(path, row, shard);
            self.start(job.clone());
            if row.data().contains(shard) {
                (self.on_segment)(job);
            }
        }
    }

    fn preference(&self, shard: &Piece) -> Preference {
        let title = &self.job.title;
        let read = self.reader.shard_reads.get(title.id, shard.hash);
        let is_read = read.as_ref().is_some_and(|read| read.has_succeeded());
        let is_down = !shard.is_held_by(self.reader.catalog.fleet.up());

        if self.job.purpose.is_for_client() && (is_read || self.reader.is_cached(title, shard)) {
            Preference::InMemory
        } else if is_down && shard.hash == self.hash() {
            Preference::OwnButDown
        } else if is_down {
            Preference::Down
        } else if read.is_some() && self.job.purpose.is_for_client() {
            Preference::BeingRead
        } else if self.is_planned(shard) {
            Preference::Planned
        } else {
            Preference::Up
        }
    }

    fn is_planned(&self, shard: &Piece) -> bool {
        self.job.limiter.as_ref().is_some_and(|limiter| limiter.plans_to_rebuild_from(shard.hash))
    }

    /// The job that reads another shard. A segment near the piece is read as the segment that it is.
    fn job_for(&self, path: &FilePath, row: &Row, shard: &Piece) -> ReadJob {
        let ReadJob { title, request, purpose, limiter } = self.job;
        let purpose = if purpose.is_for_client() { Purpose::Sibling } else { *purpose };
        let mut job = ReadJob::alone(title, path, shard, purpose);

        let width = self.reader.catalog.peek().roster.layout.params().width();
        let reach = width.max(row.data().len());
        let found = request.piece.first_segment.and_then(|own| {
            title.find_near(title.tracks.get(own.track)?, own.index, reach, shard.hash)
        });
        job.request.piece.first_segment = found.and_then(|(_, piece)| piece.first_segment);

        let segment = found.map(|(number, _)| number);
        job.request.position = request.position.map(|own| BatchPosition { segment, ..own });
        job.limiter = limiter.clone();
        job
    }

    /// Asks for a job's piece. A client's job takes it from the cache or joins a read, if it can.
    fn start(&mut self, job: ReadJob) {
        let reader = self.reader;
        let piece = &job.request.piece;
        let new_read = || {
            let (reader, job) = (reader.clone(), job.clone());
            let attempts = Arc::new(RunningAttempts::default());
            let watched = attempts.clone();
            let read = async move {
                let cache = reader.cache.as_ref().filter(|_| job.purpose.is_for_client());
                match cache.and_then(|cache| cache.peek(&job.title, &job.request.piece)) {
                    Some(entry) => Ok(entry.payload.chunks()),
                    None => reader.race(&job, &watched).await,
                }
            };
            Arc::new(ShardRead { result: read.boxed().shared(), attempts })
        };

        // A repair's reads yield to viewers, so a viewer must not wait for one.
        let read = if job.purpose.is_for_client() {
            reader.shard_reads.get_or_insert(job.title.id, piece.hash, new_read)
        } else {
            new_read()
        };
        self.sources.push(Source { job, read, state: SourceState::Running });
        self.last_started = Instant::now();
    }

    /// Waits until a source's read ends, or until it is time to look for those that are overdue.
    async fn wait_for_news(&mut self) {
        let mut running = Vec::new();
        for (index, source) in self.sources.iter().enumerate() {
            if source.is_running() {
                running.push(source.read.result.clone().map(move |result| (index, result)));
            }
        }
        tokio::select! {
            biased;
            ((index, result), ..) = select_all(running) => {
                self.sources[index].state = result.map_or_else(SourceState::Failed, SourceState::Read);
            }
            () = sleep(time_to_next_check(self.began.elapsed())) => self.mark_overdue_sources(),
        }
    }

    /// Stops counting on reads from backends that are not up, and on late ones if the budget allows.
    fn mark_overdue_sources(&mut self) {
        let Reader { catalog, hedge_budget, metrics, .. } = &**self.reader;
        for source in &mut self.sources {
            let attempts = &source.read.attempts;
            if !matches!(source.state, SourceState::Running) {
                continue;
            }
            if attempts.none_is_up() {
                source.state = SourceState::Overdue;
            } else if attempts.all_are_late(&catalog.fleet, 1)
                && (self.has_hedge_token || hedge_budget.try_spend(Instant::now()))
            {
                self.has_hedge_token = true;
                source.state = SourceState::Overdue;
                metrics.count_attempt(Kind::Hedge);
            }
        }
    }

    /// The piece as a holder has it, if that read has succeeded.
    fn own_bytes(&self) -> Option<Fetched> {
        let source = self.source(self.hash())?;
        Some(Fetched::plain(source.bytes()?.to_vec(), Some(source.read.clone())))
    }

    /// Waits for the piece's own read. Returns `None` if it fails or has not begun.
    async fn wait_for_own_bytes(&self) -> Option<Fetched> {
        let read = &self.source(self.hash())?.read;
        let chunks = read.result.clone().await.ok()?;
        Some(Fetched::plain(chunks, Some(read.clone())))
    }

    /// Computes the piece, if enough shards have been read and the result passes its checksum.
    fn decode(&self, row: &Row) -> Option<Fetched> {
        let piece = &self.job.request.piece;
        let mut numbers = Vec::new();
        let mut sources = Vec::new();
        for (number, shard) in row.shards().iter().enumerate() {
            if let Some(source) = self.source(shard.hash).filter(|it| it.bytes().is_some()) {
                numbers.push(number);
                sources.push(source);
            }
        }
        let numbers = numbers.get(..row.data().len())?;
        sources.truncate(numbers.len());
        let sources_took = self.last_started.elapsed();

        let wanted = row.shards().iter().position(|shard| shard.hash == piece.hash)?;
        let mut builder = ShardBuilder::new(numbers, &[wanted], piece.len as usize);
        let mut shard_bytes = 0;
        for (index, source) in sources.iter().enumerate() {
            let mut offset = 0;
            for chunk in source.bytes()? {
                builder.add(index, offset, chunk);
                offset += chunk.len();
            }
            shard_bytes += offset;
        }
        let bytes = builder.finish().pop()?;
        if crc32fast::hash(&bytes) != piece.crc {
            tracing::warn!("a rebuilt piece of {} failed its checksum", self.job.title.name);
            return None;
        }

        self.record_success(sources_took);
        let shard_reads = sources.iter().map(|source| source.read.clone()).collect();
        Some(Fetched { chunks: vec![bytes.into()], shard_reads, shard_bytes })
    }

    /// Counts a rebuild, and blames the backends whose reads it has overtaken.
    fn record_success(&self, sources_took: Duration) {
        let ReadJob { title, request, purpose, .. } = self.job;
        let reader = self.reader;
        reader.metrics.rebuilds.inc();
        if purpose.is_for_client() {
            reader.events.emit(title, &request.piece, Kind::Rebuild, None);
        }

        let mut exposed_failure = false;
        for source in &self.sources {
            if matches!(source.state, SourceState::Failed(_)) {
                reader.metrics.count_attempt(Kind::Failover);
            } else if source.is_running() {
                exposed_failure |=
                    reader.cancel_losers(&source.job, &source.read.attempts, sources_took);
            }
        }
        if exposed_failure && self.has_hedge_token {
            reader.hedge_budget.refund();
        }
    }

    /// Why the piece could not be had: the failure of each backend that was asked.
    fn error(&self) -> Error {
        let mut failures: Vec<(usize, backend::Error)> = Vec::new();
        for source in &self.sources {
            match &source.state {
                SourceState::Failed(Error::Unavailable(more)) => failures.extend_from_slice(more),
                SourceState::Failed(_) => return Overloaded.into(),
                _ => {}
            }
        }
        Error::Unavailable(failures)
    }

    fn source(&self, hash: Hash) -> Option<&Source> {
        self.sources.iter().find(|source| source.job.request.piece.hash == hash)
    }

    fn hash(&self) -> Hash {
        self.job.request.piece.hash
    }
}

impl Source {
    /// Whether the shard has been read, or can be expected in good time.
    fn is_counted_on(&self) -> bool {
        matches!(self.state, SourceState::Running | SourceState::Read(_))
    }

    fn is_running(&self) -> bool {
        matches!(self.state, SourceState::Running | SourceState::Overdue)
    }

    fn bytes(&self) -> Option<&[Bytes]> {
        match &self.state {
            SourceState::Read(chunks) => Some(chunks),
            _ => None,
        }
    }
}

impl Fetched {
    /// Bytes that a holder supplied, through a shared `read` or not.
    pub fn plain(chunks: Vec<Bytes>, read: Option<Arc<ShardRead>>) -> Self {
        Self { chunks, shard_reads: Vec::from_iter(read), shard_bytes: 0 }
    }
}
