//! Calling many backends at once, without waiting for the ones that hang.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout_at};

use super::Failures;
use crate::backend::{Error, Member};
use crate::ecbc::BackendSet;

/// How long to wait for well backends beyond those that are needed.
pub const EXTRA_WAIT: Duration = Duration::from_millis(100);

/// Snapshots are what brings a backend up to date, so the slower ones are given longer.
pub const SNAPSHOT_EXTRA_WAIT: Duration = Duration::from_secs(2);

/// How long a start waits for the other backends once one has answered.
pub const STARTUP_EXTRA_WAIT: Duration = Duration::from_secs(1);

/// The answers so far.
pub struct Answers<T> {
    pub values: Vec<(usize, T)>,
    pub failures: Failures,
}

impl<T> Answers<T> {
    /// Who answered.
    pub fn backends(&self) -> BackendSet {
        self.backends_with(|_| true)
    }

    pub fn backends_with(&self, test: impl Fn(&T) -> bool) -> BackendSet {
        self.values.iter().filter(|(_, value)| test(value)).map(|(id, _)| *id).collect()
    }
}

/// Asks every member. `patience` is `None` until the answers are enough, and then how much longer
/// to wait for the rest of the `awaited`. The other calls are dropped.
pub async fn gather<T, F: Future<Output = Result<T, Error>>>(
    members: Vec<Arc<Member>>,
    mut awaited: BackendSet,
    extra_wait: impl Fn(&Answers<T>) -> Option<Duration>,
    ask: impl Fn(Arc<Member>) -> F,
) -> Answers<T> {
    let mut calls = FuturesUnordered::new();
    awaited &= members.iter().map(|member| member.id).collect();
    for member in members {
        let (id, call) = (member.id, ask(member));
        calls.push(async move { (id, call.await) });
    }
    let mut answers = Answers { values: Vec::new(), failures: Failures::default() };
    let mut deadline = None;
    loop {
        let next = match deadline {
            None => calls.next().await,
            Some(_) if awaited.is_empty() => None,
            Some(deadline) => timeout_at(deadline, calls.next()).await.ok().flatten(),
        };
        let Some((id, result)) = next else { break };
        awaited.remove(id);
        match result {
            Ok(value) => answers.values.push((id, value)),
            Err(error) => answers.failures.0.push((id, error)),
        }
        let offer = extra_wait(&answers).map(|wait| Instant::now() + wait);
        deadline = deadline.into_iter().chain(offer).min();
    }
    answers.failures.0.sort_by_key(|(id, _)| *id);
    answers
}
