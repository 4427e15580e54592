//! Tests of failover and hedging, on backends in memory and with a paused clock.
//!
//! Until a backend has been measured, a read is late after 80 ms, plus 20 ms for each
//! [`CHUNK_BYTES`] that it has received. The times below follow from that.

use std::collections::BTreeMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::error::Error;
use super::extent::{BatchPosition, PieceRequest};
use super::job::{Purpose, ReadJob};
use super::reader::Reader;
use super::request_limiter::RequestLimiter;
use crate::backend::{self, Backend, Chunks, Connect, Key, Spec};
use crate::catalog::{Catalog, OpenOptions, Piece, Title, TitleName};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};

const BACKENDS: usize = 3;

/// The size of each part in which a trickling backend sends the piece.
const CHUNK_BYTES: usize = 100_000;

/// The content of the one piece that every test reads.
static PIECE: [u8; 10 * CHUNK_BYTES] = [7; 10 * CHUNK_BYTES];

#[tokio::test(start_paused = true)]
async fn a_hung_holder_is_hedged_at_the_expected_time_and_blamed() {
    let store = Store::new([Answer::Never, Answer::AtOnce, Answer::AtOnce]).await;

    assert_eq!(store.millis_to_read(&store.job(&[0, 1, 2])).await, 80);
    assert_eq!(store.hedges(), 1);
    assert_eq!(store.failovers(), 0);
    assert_eq!(store.errors(), [1, 0, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_holder_that_is_outrun_three_times_is_no_longer_tried_first() {
    let store = Store::new([Answer::Never, Answer::AtOnce, Answer::AtOnce]).await;
    let job = store.job(&[0, 1]);
    for _ in 0..3 {
        assert!(store.millis_to_read(&job).await > 0);
    }

    assert_eq!(store.millis_to_read(&job).await, 0);
    assert_eq!(store.hedges(), 3);
}

#[tokio::test(start_paused = true)]
async fn a_failure_fails_over_at_once_and_needs_no_token() {
    let store = Store::new([Answer::Unreachable, Answer::WrongBytes, Answer::AtOnce]).await;
    store.take_tokens(usize::MAX);

    assert_eq!(store.millis_to_read(&store.job(&[0, 1, 2])).await, 0);
    assert_eq!(store.hedges(), 0);
    assert_eq!(store.failovers(), 2);
    assert_eq!(store.errors(), [1, 1, 0]);
}

#[tokio::test(start_paused = true)]
async fn when_all_holders_are_slow_none_is_hedged() {
    let store = Store::new([Answer::AfterMillis(300); BACKENDS]).await;
    // Let the origin measure each backend.
    for id in 0..BACKENDS {
        store.millis_to_read(&store.job(&[id])).await;
    }

    for _ in 0..20 {
        assert_eq!(store.millis_to_read(&store.job(&[0, 1, 2])).await, 300);
    }
    assert_eq!(store.hedges(), 0);
    assert_eq!(store.errors(), [0, 0, 0]);
}

#[tokio::test(start_paused = true)]
async fn the_budget_limits_hedges_and_does_not_refund_those_that_lose() {
    let store = Store::new([Answer::AfterMillis(500); BACKENDS]).await;
    let job = store.job(&[0, 1]);

    let times = join_all((0..12).map(|_| store.millis_to_read(&job))).await;
    assert_eq!(times, [500; 12]);
    assert_eq!(store.hedges(), 8);
    assert_eq!(store.errors(), [0, 0, 0]);
    assert_eq!(store.take_tokens(usize::MAX), 0);
}

#[tokio::test(start_paused = true)]
async fn with_no_token_a_hedge_waits_until_time_has_earned_one() {
    let store = Store::new([Answer::Never, Answer::AtOnce, Answer::AtOnce]).await;
    store.take_tokens(usize::MAX);

    let millis = store.millis_to_read(&store.job(&[0, 1])).await;
    assert!((980..1_070).contains(&millis), "{millis}");
}

#[tokio::test(start_paused = true)]
async fn one_token_covers_all_hedges_of_a_read_and_is_refunded_if_they_expose_a_failure() {
    let store = Store::new([Answer::Never, Answer::Never, Answer::AtOnce]).await;
    assert_eq!(store.take_tokens(7), 7);

    assert_eq!(store.millis_to_read(&store.job(&[0, 1, 2])).await, 160);
    assert_eq!(store.hedges(), 2);
    assert_eq!(store.errors(), [1, 1, 0]);
    assert_eq!(store.take_tokens(usize::MAX), 1);
}

#[tokio::test(start_paused = true)]
async fn a_long_read_whose_bytes_keep_pace_is_not_hedged() {
    let store = Store::new([Answer::ChunkEveryMillis(15), Answer::AtOnce, Answer::AtOnce]).await;

    assert_eq!(store.millis_to_read(&store.job(&[0, 1])).await, 150);
    assert_eq!(store.hedges(), 0);
}

#[tokio::test(start_paused = true)]
async fn a_trickling_read_is_hedged_once_it_falls_behind() {
    let store = Store::new([Answer::ChunkEveryMillis(65), Answer::AtOnce, Answer::AtOnce]).await;

    // The first chunk has come by then, which allows the read 20 ms more.
    assert_eq!(store.millis_to_read(&store.job(&[0, 1])).await, 100);
    assert_eq!(store.errors(), [1, 0, 0]);
}

#[tokio::test(start_paused = true)]
async fn a_hedge_in_a_window_takes_a_free_holder_at_the_expected_time() {
    let store = Store::new([Answer::Never, Answer::AtOnce, Answer::AtOnce]).await;
    let job = store.job_in_window(&[0, 1, 2], 1);

    assert_eq!(store.millis_to_read(&job).await, 80);
    assert_eq!(store.reader.catalog.fleet.get(2).unwrap().reads.load(Relaxed), 1);
}

#[tokio::test(start_paused = true)]
async fn a_hedge_in_a_window_takes_another_round_only_when_three_times_late() {
    let store = Store::new([Answer::Never, Answer::AtOnce, Answer::AtOnce]).await;
    let job = store.job_in_window(&[0, 1], 1);

    // By then the read is checked only every 15 ms.
    let millis = store.millis_to_read(&job).await;
    assert!((240..=256).contains(&millis), "{millis}");
    assert_eq!(store.hedges(), 1);
}

#[tokio::test(start_paused = true)]
async fn when_all_holders_fail_the_error_names_each() {
    let store = Store::new([Answer::Unreachable, Answer::Missing, Answer::WrongBytes]).await;

    let error = store.reader.race(&store.job(&[0, 1, 2]), &Default::default()).await.unwrap_err();
    assert!(matches!(error, Error::Unavailable(_)), "{error:?}");
    let causes = "backend 0: unreachable, backend 1: missing, backend 2: corrupt";
    assert!(error.to_string().contains(causes), "{error}");
}

/// How a backend answers a read of the piece.
#[derive(Clone, Copy)]
enum Answer {
    AtOnce,
    AfterMillis(u64),
    ChunkEveryMillis(u64),
    Never,
    Unreachable,
    Missing,
    WrongBytes,
}

/// A backend that keeps the catalog in memory, and answers reads of pieces as it was told to.
struct ScriptedBackend {
    objects: Mutex<BTreeMap<String, Bytes>>,
    answer: Answer,
}

/// The backends of a store with their addresses, in order of id.
struct Backends(Vec<(Spec, Arc<ScriptedBackend>)>);

/// A new store, and its read path.
struct Store {
    reader: Arc<Reader>,
}

impl Store {
    async fn new(answers: [Answer; BACKENDS]) -> Self {
        let mut backends = Vec::new();
        for (id, answer) in answers.into_iter().enumerate() {
            let backend = ScriptedBackend { objects: Mutex::default(), answer };
            backends.push((Spec::Folder(format!("/mnt/{id}").into()), Arc::new(backend)));
        }

        let params = Params::new(1, 1, BACKENDS - 1).unwrap();
        let options = OpenOptions {
            specs: backends.iter().map(|(spec, _)| spec.clone()).collect(),
            connect: Arc::new(Backends(backends)),
            layout: Ok(Layout::new(LayoutKind::Consecutive, params, None).unwrap()),
            read_only: false,
            salvage: false,
            standby: None,
            now: crate::catalog::Date::now,
        };
        let catalog = Catalog::open(&options).await.unwrap();
        Self { reader: Reader::new(Arc::new(catalog), 0) }
    }

    /// A viewer's read of the piece, which starts on the lowest of `holders`.
    fn job(&self, holders: &[usize]) -> ReadJob {
        let name: TitleName = "film".parse().unwrap();
        let id = self.reader.catalog.title_id(&name);
        let piece = Piece { holders: holders.iter().copied().collect(), ..Piece::of(&PIECE) };
        ReadJob {
            title: Arc::new(Title::new(name, id)),
            request: PieceRequest { path: "0.ts".parse().unwrap(), piece, position: None },
            purpose: Purpose::Viewer,
            limiter: None,
        }
    }

    /// A read in a window with t = 1, in which another segment is read from the backend `taken`.
    fn job_in_window(&self, holders: &[usize], taken: usize) -> ReadJob {
        let limiter = RequestLimiter::new(1, None);
        let other_segment = BatchPosition { batch: 0, segment: Some(1) };
        limiter.assign(other_segment, BackendSet::of(taken), false, |_| 0).unwrap();

        let mut job = self.job(holders);
        job.request.position = Some(BatchPosition { batch: 0, segment: Some(0) });
        job.limiter = Some(limiter);
        job
    }

    /// Reads the piece, checks its bytes, and returns how far the paused clock has moved.
    async fn millis_to_read(&self, job: &ReadJob) -> u128 {
        let started = Instant::now();
        let chunks = self.reader.race(job, &Default::default()).await.unwrap();
        assert!(chunks.concat() == PIECE);
        started.elapsed().as_millis()
    }

    /// Takes up to `most` tokens from the hedge budget, and returns how many it got.
    fn take_tokens(&self, most: usize) -> usize {
        (0..most).take_while(|_| self.reader.hedge_budget.try_spend(Instant::now())).count()
    }

    fn hedges(&self) -> u64 {
        self.reader.metrics.hedges.get()
    }

    fn failovers(&self) -> u64 {
        self.reader.metrics.failovers.get()
    }

    /// The number of failed reads that each backend is blamed for.
    fn errors(&self) -> Vec<u64> {
        let members = self.reader.catalog.fleet.members();
        members.iter().map(|member| member.errors.load(Relaxed)).collect()
    }
}

impl Connect for Backends {
    fn connect(&self, spec: &Spec) -> anyhow::Result<Arc<dyn Backend>> {
        let (_, backend) = self.0.iter().find(|(address, _)| address == spec).unwrap();
        Ok(backend.clone())
    }
}

impl ScriptedBackend {
    async fn get_piece(&self) -> Result<Chunks, backend::Error> {
        match self.answer {
            Answer::AtOnce => Ok(one_chunk(Bytes::from_static(&PIECE))),
            Answer::AfterMillis(millis) => {
                sleep(Duration::from_millis(millis)).await;
                Ok(one_chunk(Bytes::from_static(&PIECE)))
            }
            Answer::ChunkEveryMillis(millis) => {
                let send_later = move |chunk| async move {
                    sleep(Duration::from_millis(millis)).await;
                    Ok(Bytes::from_static(chunk))
                };
                Ok(stream::iter(PIECE.chunks(CHUNK_BYTES)).then(send_later).boxed())
            }
            Answer::Never => pending().await,
            Answer::Unreachable => Err(backend::Error::Unreachable("it is switched off".into())),
            Answer::Missing => Err(backend::Error::Missing),
            Answer::WrongBytes => Ok(one_chunk(vec![0; PIECE.len()].into())),
        }
    }
}

#[async_trait]
impl Backend for ScriptedBackend {
    async fn get(&self, key: &Key) -> Result<Chunks, backend::Error> {
        if key.as_str().starts_with("pieces/") {
            return self.get_piece().await;
        }
        let object = self.objects.lock().get(key.as_str()).cloned();
        object.map(one_chunk).ok_or(backend::Error::Missing)
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), backend::Error> {
        self.objects.lock().insert(key.as_str().into(), bytes);
        Ok(())
    }

    async fn delete(&self, key: &Key) -> Result<(), backend::Error> {
        self.objects.lock().remove(key.as_str());
        Ok(())
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, backend::Error> {
        let prefix = format!("{folder}/");
        let objects = self.objects.lock();
        Ok(objects.keys().filter_map(|key| key.strip_prefix(&prefix)).map(Into::into).collect())
    }
}

fn one_chunk(bytes: Bytes) -> Chunks {
    stream::iter([Ok(bytes)]).boxed()
}
