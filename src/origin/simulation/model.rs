//! Which versions of each title a reader may find, given the writes so far and their results.
//! No I/O and no clock.

use std::collections::BTreeMap;

use anyhow::ensure;

/// What a title holds: a film's segments, or `None` if there is no such title.
pub type Version = Option<&'static str>;

/// A logical time. It advances whenever a write starts or ends.
pub type Tick = u64;

/// The expected contents of the store, which the audit compares with the real ones.
#[derive(Default)]
pub struct Model {
    now: Tick,
    /// For each title, the writes whose version a reader may still find.
    titles: BTreeMap<&'static str, Vec<Write>>,
    /// The start of the latest acknowledged write. A write that had ended by then has either taken
    /// effect or never will.
    decided: Tick,
}

/// An add or a removal of a title.
#[derive(Debug)]
struct Write {
    version: Version,
    start: Tick,
    /// `None` while the write is running.
    end: Option<Tick>,
}

impl Model {
    /// Records the start of a write, and returns the tick that identifies it.
    pub fn start(&mut self, title: &'static str, version: Version) -> Tick {
        self.now += 1;
        let start = self.now;
        self.writes(title).push(Write { version, start, end: None });
        start
    }

    /// Records the end of a write. An acknowledged write replaces those that ended before it began.
    /// A write that failed, or whose origin died, may or may not have taken effect.
    pub fn end(&mut self, title: &'static str, start: Tick, acknowledged: bool) {
        self.now += 1;
        let now = self.now;
        let writes = self.writes(title);
        for write in writes.iter_mut().filter(|write| write.start == start) {
            write.end = Some(now);
        }
        if acknowledged {
            writes.retain(|write| write.end.is_none_or(|end| end > start));
            self.decided = self.decided.max(start);
        }
    }

    /// Checks that a reader may find `version`. Returns whether every reader must now find it.
    pub fn observe(&mut self, title: &'static str, version: Version) -> anyhow::Result<bool> {
        let decided = self.decided;
        let writes = self.writes(title);
        ensure!(
            writes.iter().any(|write| write.version == version),
            "invariant 4: {title} is {version:?}, and should be one of {writes:?}"
        );

        // Once every write is decided, what one reader found rules out the other versions.
        let is_decided = |write: &Write| write.end.is_some_and(|end| end < decided);
        if writes.iter().all(is_decided) {
            writes.retain(|write| write.version == version);
        }
        Ok(matches!(&writes[..], [write] if write.end.is_some()))
    }

    /// The writes to a title. At first there is one, which stands for the title not existing.
    fn writes(&mut self, title: &'static str) -> &mut Vec<Write> {
        self.titles
            .entry(title)
            .or_insert_with(|| vec![Write { version: None, start: 0, end: Some(0) }])
    }
}
