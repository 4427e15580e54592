//! Which files a pushed title must have, given what its encoders have sent and when.
//!
//! This uses none of ingest's code. The times are those that `docs/live.md` promises.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use tokio::time::Instant;

use super::encoder::{Action, ManifestVersion, Request, SEGMENT_TIME, WINDOW};
use crate::catalog::{Hash, Piece};

/// A segment's grace is its window plus one segment. This is the grace of a window of one segment.
const SHORTEST_GRACE: Duration = SEGMENT_TIME.saturating_mul(2);

/// How long a manifest waits for a file before the origin may serve it without that file.
const WAIT_FOR_MISSING_FILE: Duration = Duration::from_secs(10);

/// The record of everything that was pushed to the live title.
#[derive(Default)]
pub struct PushModel {
    paths: BTreeMap<String, PathRecord>,
    /// Every version of a manifest that was sent, by the hash of its text and then by its path.
    versions: BTreeMap<Hash, BTreeMap<String, ManifestVersion>>,
    /// The media that the main encoder's newest version of each manifest names.
    windows: BTreeMap<String, BTreeSet<String>>,
    /// Whether a second run or a redundant encoder has pushed. The origin cannot always tell their
    /// manifests from the main encoder's, so from then on a file may leave the served window while
    /// it is still in the main encoder's.
    has_several_sources: bool,
}

/// What was sent to one path.
#[derive(Default)]
struct PathRecord {
    /// The hash of each body that was uploaded.
    contents: BTreeSet<Hash>,
    first_uploaded: Option<Instant>,
    deletes_running: u32,
    last_delete_ended: Option<Instant>,
    /// What each run of the encoder did with the path, by the run's number.
    runs: BTreeMap<u32, RunRecord>,
}

/// What one run of the encoder did with a media file.
#[derive(Default)]
struct RunRecord {
    first_uploaded: Option<Instant>,
    is_acknowledged: bool,
    /// Whether a manifest that names the file has reached an origin.
    is_named: bool,
    /// The fewest segments in any window that has the file. The grace depends on which of those
    /// windows were served.
    shortest_window: Option<u32>,
    /// The earliest time at which the file's grace can be over. The origin cannot learn that a
    /// file has left the window before the encoder has moved the window.
    grace_ends: Option<Instant>,
}

impl PushModel {
    /// Records the manifests that the main encoder has made, whether or not they reach an origin.
    pub fn move_windows(&mut self, requests: &[Request]) {
        for request in requests {
            let Action::PutManifest(version) = &request.action else { continue };
            let window: BTreeSet<_> = version.media().cloned().collect();
            let length = version.renditions.first().map_or(0, Vec::len).min(WINDOW as usize) as u32;
            for path in &window {
                let shortest =
                    self.run_record(path, request.run).shortest_window.get_or_insert(length);
                *shortest = length.min(*shortest);
            }

            let before = self.windows.insert(request.path.clone(), window.clone());
            for path in before.unwrap_or_default().difference(&window) {
                let record = self.run_record(path, request.run);
                record.start_grace(SEGMENT_TIME * (record.shortest_window.unwrap_or(1) + 1));
            }
        }
        if self.has_several_sources {
            self.start_every_grace();
        }
    }

    /// Records that the encoder has stopped, so that its next manifests may drop any of its files.
    pub fn end_run(&mut self) {
        self.windows.clear();
        self.has_several_sources = true;
        self.start_every_grace();
    }

    /// Records that a redundant encoder pushes during this run.
    pub fn add_redundant_encoder(&mut self) {
        self.has_several_sources = true;
        self.start_every_grace();
    }

    /// Records that any file may leave the served window from now on.
    fn start_every_grace(&mut self) {
        for record in self.paths.values_mut().flat_map(|path| path.runs.values_mut()) {
            record.start_grace(SHORTEST_GRACE);
        }
    }

    /// Records that a request has reached an origin.
    pub fn start(&mut self, request: &Request) {
        let Request { path, run, action } = request;
        let now = Instant::now();
        let record = self.paths.entry(path.clone()).or_default();
        match action {
            Action::Delete => record.deletes_running += 1,
            Action::PutMedia(content) => {
                record.contents.insert(Piece::of(content.as_bytes()).hash);
                record.first_uploaded.get_or_insert(now);
                record.runs.entry(*run).or_default().first_uploaded.get_or_insert(now);
            }
            Action::PutManifest(version) => {
                record.first_uploaded.get_or_insert(now);
                let hash = Piece::of(version.text.as_bytes()).hash;
                self.versions.entry(hash).or_default().insert(path.clone(), version.clone());
                for named in version.media() {
                    self.run_record(named, *run).is_named = true;
                }
            }
        }
    }

    /// Records that a request has ended. One that was not acknowledged may have taken effect.
    pub fn end(&mut self, request: &Request, acknowledged: bool) {
        let record = self.paths.entry(request.path.clone()).or_default();
        match request.action {
            Action::Delete => {
                record.deletes_running -= 1;
                record.last_delete_ended = Some(Instant::now());
            }
            Action::PutMedia(_) => {
                record.runs.entry(request.run).or_default().is_acknowledged |= acknowledged;
            }
            Action::PutManifest(_) => {}
        }
    }

    /// The version of the manifest at `path` that has this text, if one was sent.
    pub fn version(&self, path: &str, text: &str) -> Option<&ManifestVersion> {
        self.versions.get(&Piece::of(text.as_bytes()).hash)?.get(path)
    }

    /// Whether media with this hash was uploaded to `path`.
    pub fn was_uploaded(&self, path: &str, hash: Hash) -> bool {
        self.paths.get(path).is_some_and(|record| record.contents.contains(&hash))
    }

    /// Whether `path` was first uploaded so long ago that the origin may have stopped waiting for
    /// a file that should have come before it.
    pub fn has_waited_long_enough(&self, path: &str) -> bool {
        let uploaded = self.paths.get(path).and_then(|record| record.first_uploaded);
        uploaded.is_some_and(|uploaded| uploaded.elapsed() >= WAIT_FOR_MISSING_FILE)
    }

    /// Whether a file at `path` may have expired at some time, in any run.
    pub fn may_have_expired(&self, path: &str) -> bool {
        self.paths.get(path).is_some_and(|record| record.runs.values().any(RunRecord::has_expired))
    }

    /// Whether different bytes were uploaded to `path` at different times.
    pub fn was_rewritten(&self, path: &str) -> bool {
        self.paths.get(path).is_some_and(|record| record.contents.len() > 1)
    }

    /// Whether a delete of `path` has ever reached an origin.
    pub fn was_deleted(&self, path: &str) -> bool {
        let Some(record) = self.paths.get(path) else { return false };
        record.deletes_running > 0 || record.last_delete_ended.is_some()
    }

    /// The acknowledged media files that the title must still have.
    pub fn files_to_keep(&self) -> impl Iterator<Item = &String> {
        self.paths.iter().filter(|(_, record)| record.must_be_kept()).map(|(path, _)| path)
    }

    fn run_record(&mut self, path: &str, run: u32) -> &mut RunRecord {
        self.paths.entry(path.into()).or_default().runs.entry(run).or_default()
    }
}

impl PathRecord {
    /// A file that no manifest names may go after a day, but no episode lasts that long.
    fn must_be_kept(&self) -> bool {
        let Some((&run, record)) = self.runs.iter().rfind(|(_, run)| run.is_acknowledged) else {
            return false;
        };
        let Some(uploaded) = record.first_uploaded else { return false };

        let is_deleted = self.deletes_running > 0
            || self.last_delete_ended.is_some_and(|ended| ended >= uploaded);
        let has_expired = record.has_expired();
        // The origin removes an earlier run's file at once, rather than serve it as a later run's.
        let is_outdated = self.runs.range(run + 1..).any(|(_, later)| later.is_named);
        // An earlier run's manifest may still be served when the file arrives, and then names it.
        let has_expired_with_earlier_run = uploaded.elapsed() >= SHORTEST_GRACE
            && self.runs.range(..run).any(|(_, earlier)| earlier.is_named);

        !(is_deleted || has_expired || is_outdated || has_expired_with_earlier_run)
    }
}

impl RunRecord {
    fn has_expired(&self) -> bool {
        self.is_named && self.grace_ends.is_some_and(|ends| ends <= Instant::now())
    }

    /// Lets the file go after `grace`, unless it may go sooner already.
    fn start_grace(&mut self, grace: Duration) {
        let ends = Instant::now() + grace;
        self.grace_ends = Some(self.grace_ends.map_or(ends, |earlier| earlier.min(ends)));
    }
}
