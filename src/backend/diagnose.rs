//! Telling an object that cannot be read from a backend that is failing as a whole.
//!
//! The error does not say which it is: a bad sector and a dead disk both give EIO. So the object is
//! read again, in turn with a *control*: another call that succeeds if the backend works.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::interface::Error;
use super::key::Key;
use super::member::Member;

/// How many more reads must fail, each between two good controls, before the object is blamed. A
/// backend that fails half of its calls at random does that for one object in 128.
const REREADS: usize = 3;

/// The pause before each of those reads, in which a brief fault can pass.
const REREAD_PAUSE: Duration = Duration::from_millis(25);

/// A read that takes this long to fail counts as stalled.
const STALLED_AFTER: Duration = Duration::from_secs(5);

/// What a control must show about the backend.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Control {
    /// It answers.
    Answers,
    /// It delivers another object of about the same size. This is asked after a read has stalled,
    /// because an overloaded backend stalls on every large object and still answers small calls.
    Delivers,
}

/// Finds out why a read of `key` failed with `error`.
///
/// Returns the object if it can be read after all, [`Error::Corrupt`] if it alone is unreadable,
/// and `error` itself if a control fails too.
pub async fn diagnose<F: Future<Output = bool>>(
    member: &Member,
    key: &Key,
    error: Error,
    passes: impl Fn(Control) -> F,
) -> Result<Vec<u8>, Error> {
    if error.is_damage() || !passes(Control::Answers).await {
        return Err(error);
    }

    for _ in 0..REREADS {
        sleep(REREAD_PAUSE).await;
        let started = Instant::now();
        match member.get(key).await {
            Err(again) if !again.is_damage() => {}
            settled => return settled,
        }

        let has_stalled = started.elapsed() >= STALLED_AFTER;
        let control = if has_stalled { Control::Delivers } else { Control::Answers };
        if !passes(control).await {
            return Err(error);
        }
    }
    Err(Error::Corrupt(format!("{key} cannot be read ({error})")))
}
