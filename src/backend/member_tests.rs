//! A member's deadlines and retries, on a paused clock.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use super::interface::Chunks;
use super::{Backend, Error, Fault, Key, Member, Spec};

/// The bytes that the link carries for one call before it is the next call's turn.
const SLICE_BYTES: usize = 32 << 10;

/// A backend behind a link of 1 Mbit/s, whose every object is `object_bytes` long.
#[derive(Default)]
struct Remote {
    link: Arc<tokio::sync::Mutex<()>>,
    object_bytes: usize,
    /// How many more calls fail with a temporary error.
    failures: AtomicUsize,
}

impl Remote {
    async fn send(&self, bytes: usize) -> Result<(), Error> {
        for _ in 0..bytes.div_ceil(SLICE_BYTES).max(1) {
            let _turn = self.link.lock().await;
            sleep(Duration::from_micros(8 * bytes.min(SLICE_BYTES) as u64)).await;
        }
        if self.failures.load(Relaxed) == 0 {
            return Ok(());
        }
        self.failures.fetch_sub(1, Relaxed);
        Err(Error::Temporary("busy".into()))
    }
}

#[async_trait]
impl Backend for Remote {
    async fn get(&self, _: &Key) -> Result<Chunks, Error> {
        self.send(0).await?;
        Ok(stream::iter([Ok(vec![0; self.object_bytes].into())]).boxed())
    }

    async fn put(&self, _: &Key, bytes: Bytes) -> Result<(), Error> {
        self.send(bytes.len()).await
    }

    async fn delete(&self, _: &Key) -> Result<(), Error> {
        self.send(0).await
    }

    async fn list(&self, _: &Key) -> Result<Vec<String>, Error> {
        self.send(0).await.map(|()| Vec::new())
    }
}

fn member(remote: Remote) -> Member {
    Member::new(0, Spec::Emulated(0), Arc::new(remote))
}

#[tokio::test(start_paused = true)]
async fn writes_to_five_backends_share_one_slow_link() {
    let link = Arc::default();
    let members = [(); 5].map(|()| member(Remote { link: Arc::clone(&link), ..Remote::default() }));
    let key = Key::trusted("piece");
    let piece = Bytes::from(vec![0; 4 << 20]);

    let writes = (0..40).map(|index| members[index % 5].put(&key, piece.clone()));
    let marker_read = async {
        sleep(Duration::from_secs(30)).await;
        members[0].get_within(Duration::from_secs(5), &key).await
    };
    let (written, marker) = tokio::join!(join_all(writes), marker_read);
    assert_eq!(written, vec![Ok(()); 40]);
    assert!(marker.is_ok());
}

#[tokio::test(start_paused = true)]
async fn a_slow_read_goes_on_while_bytes_arrive() {
    let member = member(Remote { object_bytes: 1 << 20, ..Remote::default() });
    member.set_fault(Some(Fault::Slow { latency_ms: None, bytes_per_second: Some(5000) }));
    assert_eq!(member.get(&Key::trusted("record")).await.unwrap().len(), 1 << 20);
}

#[tokio::test(start_paused = true)]
async fn all_writes_to_a_hung_backend_fail_after_ten_seconds() {
    let member = member(Remote::default());
    member.set_fault(Some(Fault::Hang));
    let key = Key::trusted("piece");
    let started = Instant::now();
    let written = join_all((0..8).map(|_| member.put(&key, vec![0; 4 << 20].into()))).await;
    assert!(written.iter().all(Result::is_err));
    assert_eq!(started.elapsed().as_secs(), 10);
}

#[tokio::test(start_paused = true)]
async fn temporary_errors_are_retried_up_to_a_bound() {
    let failing = |count| member(Remote { failures: AtomicUsize::new(count), ..Remote::default() });
    let key = Key::trusted("object");
    assert!(failing(4).put(&key, Bytes::new()).await.is_ok());
    assert!(failing(4).get(&key).await.is_ok());
    assert!(failing(4).list(&key).await.is_ok());
    assert!(failing(4).delete(&key).await.is_ok());

    let started = Instant::now();
    assert!(failing(1000).delete(&key).await.is_err());
    assert!(started.elapsed() <= Member::DELETE_TIMEOUT);
    assert_eq!(failing(1000).put(&key, Bytes::new()).await, Err(Error::Temporary("busy".into())));
    assert!(started.elapsed() < Duration::from_secs(15));
}
