//! Calling many backends at once, without waiting for the ones that hang.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, timeout_at};

use super::Failures;
use crate::backend::{Error, Member};
use crate::ecbc::BackendSet;

/// How long to wait for the other healthy backends once enough have answered.
pub const EXTRA_WAIT: Duration = Duration::from_millis(100);

/// The same wait when writing a snapshot or a claim. It is longer, because a snapshot is what brings
/// a slow backend up to date.
pub const SNAPSHOT_EXTRA_WAIT: Duration = Duration::from_secs(2);

/// How long a starting origin waits for the other backends once one has shown a marker or a roster.
pub const STARTUP_EXTRA_WAIT: Duration = Duration::from_secs(1);

/// The results of one call that was made on several backends.
pub struct Answers<T> {
    /// The id and the result of each backend that succeeded, in the order of arrival.
    pub values: Vec<(usize, T)>,
    pub failures: Failures,
}

impl<T> Answers<T> {
    /// The backends on which the call succeeded.
    pub fn backends(&self) -> BackendSet {
        self.backends_with(|_| true)
    }

    /// The backends whose result passes `test`.
    pub fn backends_with(&self, test: impl Fn(&T) -> bool) -> BackendSet {
        self.values.iter().filter(|(_, value)| test(value)).map(|(id, _)| *id).collect()
    }
}

/// Runs `call` on all `members` at once, and collects the results.
///
/// After each result, `extra_wait` judges the answers so far. It returns `None` while they are not
/// enough, and otherwise how much longer to wait for the backends in `awaited`. When those have all
/// answered or the earliest such deadline has passed, the unfinished calls are dropped.
pub async fn gather<T, F: Future<Output = Result<T, Error>>>(
    members: Vec<Arc<Member>>,
    mut awaited: BackendSet,
    extra_wait: impl Fn(&Answers<T>) -> Option<Duration>,
    call: impl Fn(Arc<Member>) -> F,
) -> Answers<T> {
    awaited &= members.iter().map(|member| member.id).collect();

    let mut calls = FuturesUnordered::new();
    for member in members {
        let id = member.id;
        let result = call(member);
        calls.push(async move { (id, result.await) });
    }

    let mut answers = Answers { values: Vec::new(), failures: Failures::default() };
    let mut deadline: Option<Instant> = None;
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

        if let Some(wait) = extra_wait(&answers) {
            let proposed = Instant::now() + wait;
            if deadline.is_none_or(|current| proposed < current) {
                deadline = Some(proposed);
            }
        }
    }

    answers.failures.0.sort_by_key(|(id, _)| *id);
    answers
}
