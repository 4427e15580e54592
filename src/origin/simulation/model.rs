//! What each title may be, given what its writers were told. No I/O and no clock.

use std::collections::BTreeMap;

use anyhow::ensure;

/// A film's segments, or `None` for no title.
pub type Version = Option<&'static str>;

/// Counts the starts and ends of writes, to put them in order.
pub type Tick = u64;

#[derive(Default)]
pub struct Model {
    now: Tick,
    /// For each title, the writes that it may show.
    titles: BTreeMap<&'static str, Vec<Write>>,
    /// The start of the latest acknowledged write. What had ended by then is decided for good.
    decided: Tick,
}

#[derive(Debug)]
struct Write {
    version: Version,
    start: Tick,
    end: Option<Tick>,
}

impl Model {
    pub fn start(&mut self, title: &'static str, version: Version) -> Tick {
        self.now += 1;
        let (start, end) = (self.now, None);
        self.writes(title).push(Write { version, start, end });
        start
    }

    /// A write that fails, or whose origin dies, may or may not have happened.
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

    /// Checks what a reader found, and says whether every reader must now find the same.
    pub fn observe(&mut self, title: &'static str, version: Version) -> anyhow::Result<bool> {
        let decided = self.decided;
        let writes = self.writes(title);
        ensure!(
            writes.iter().any(|write| write.version == version),
            "invariant 4: {title} is {version:?}, and should be one of {writes:?}"
        );
        let is_decided = |write: &Write| write.end.is_some_and(|end| end < decided);
        if writes.iter().all(is_decided) {
            writes.retain(|write| write.version == version);
        }
        Ok(matches!(&writes[..], [write] if write.end.is_some()))
    }

    fn writes(&mut self, title: &'static str) -> &mut Vec<Write> {
        self.titles
            .entry(title)
            .or_insert_with(|| vec![Write { version: None, start: 0, end: Some(0) }])
    }
}
