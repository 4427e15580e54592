//! The order of the changes to each title, which is kept while they wait for a writer.
//!
//! Usually a change goes out at once, beside any others. One that was held goes only after the
//! earlier ones of its title, or a backlog of playlists would reach the new writer in any order.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::backend::Overloaded;

/// The most changes that an origin of a group has under way, whether held, forwarded or its own.
const MAX_CHANGES: usize = 4096;

/// How long a change that was held keeps the next one waiting, if it does not finish sooner. An
/// encoder may take a segment's whole duration to send it.
const MAX_TURN: Duration = Duration::from_millis(250);

/// The changes that are under way.
#[derive(Clone, Default)]
pub struct Queue(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    /// By title and order of arrival. A change that is waiting has `None`.
    changes: BTreeMap<(String, u64), Option<Turn>>,
    arrivals: u64,
}

/// A change's current try.
struct Turn {
    /// Where it went. `None` if it will not be tried again, so that it need not go first anywhere.
    writer: Option<String>,
    /// When later changes may follow it.
    ends: Instant,
}

/// A change's place in the queue, which it leaves on drop.
pub struct Ticket {
    queue: Queue,
    key: (String, u64),
    has_waited: bool,
}

impl Queue {
    pub fn join(&self, title: &str) -> Result<Ticket, Overloaded> {
        let mut state = self.0.lock();
        if state.changes.len() >= MAX_CHANGES {
            return Err(Overloaded);
        }
        state.arrivals += 1;
        let key = (title.to_owned(), state.arrivals);
        state.changes.insert(key.clone(), None);
        Ok(Ticket { queue: self.clone(), key, has_waited: false })
    }

    pub fn is_empty(&self) -> bool {
        self.0.lock().changes.is_empty()
    }
}

impl Ticket {
    /// Starts a try at `writer`, unless an earlier change of the title has yet to go there.
    pub fn take_turn(&mut self, writer: &str) -> bool {
        let now = Instant::now();
        let mut state = self.queue.0.lock();
        let first_of_title = (self.key.0.clone(), 0);
        let mut earlier = state.changes.range(&first_of_title..&self.key).map(|(_, turn)| turn);
        let has_gone =
            |turn: &Turn| turn.writer.as_ref().is_none_or(|it| it == writer) && turn.ends <= now;
        if !earlier.all(|turn| turn.as_ref().is_some_and(has_gone)) {
            return false;
        }

        let ends = if self.has_waited { now + MAX_TURN } else { now };
        state.changes.insert(self.key.clone(), Some(Turn { writer: Some(writer.into()), ends }));
        true
    }

    /// Notes that the current try is the last, whatever comes of it.
    pub fn set_last_try(&mut self) {
        if let Some(Some(turn)) = self.queue.0.lock().changes.get_mut(&self.key) {
            turn.writer = None;
        }
    }

    /// Notes that the change has to wait, and so makes the later ones of its title wait too.
    pub fn hold(&mut self) {
        self.has_waited = true;
        self.queue.0.lock().changes.insert(self.key.clone(), None);
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.queue.0.lock().changes.remove(&self.key);
    }
}

#[tokio::test(start_paused = true)]
async fn after_a_change_of_writer_the_changes_of_one_title_go_in_order() {
    let queue = Queue::default();
    let [mut first, mut second, mut third, mut other] =
        ["tv", "tv", "tv", "radio"].map(|title| queue.join(title).unwrap());
    assert!(first.take_turn("old") && second.take_turn("old"));

    second.hold();
    assert!(!second.take_turn("new") && other.take_turn("new"));
    first.hold();
    assert!(first.take_turn("new") && !second.take_turn("new"));
    drop(first);
    assert!(second.take_turn("new") && !third.take_turn("new"));
    tokio::time::sleep(MAX_TURN).await;
    assert!(third.take_turn("new"));
}
