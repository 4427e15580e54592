//! The changes that come from the passing of time: files expire, missing segments count as lost,
//! and manifests that wait too long are reported.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::sleep;

use super::arrivals::LiveStream;
use super::outcome::PushOutcome;
use super::state::IngestState;
use super::uploads::Ingest;
use super::{Error, expiry, readiness, segments};
use crate::catalog::{StagedManifest, StoredTitle, TitleName};
use crate::write::Job;

/// How often every stream is checked for a timeout.
const TICK: Duration = Duration::from_secs(1);

/// The most streams whose timeouts are applied at once.
const PARALLEL_STREAMS: usize = 64;

impl Ingest {
    /// Applies the timeouts of all streams as they fall due. It never returns.
    pub async fn run_timers(&self) {
        self.resume_stored_streams();
        loop {
            sleep(TICK).await;
            let streams = stream::iter(self.streams.streams());
            streams.for_each_concurrent(PARALLEL_STREAMS, |stream| self.tick(stream)).await;
        }
    }

    /// Cuts the recording of the title `name` down to its `keep`, as its next upload would.
    pub async fn apply_keep(&self, name: &TitleName) -> Result<(), Error> {
        let Some(stored) = self.catalog.peek().titles.get(name).cloned() else { return Ok(()) };
        if self.reader.title(&stored).await?.recording.is_empty() {
            return Ok(());
        }
        self.apply_timeouts(&self.streams.stream(name)).await
    }

    async fn tick(&self, stream: Arc<LiveStream>) {
        match self.next_event(&stream) {
            None => self.streams.forget_if_idle(stream),
            Some(due) if due <= self.streams.now() => {
                let result = self.apply_timeouts(&stream).await;
                _ = self.writer.job_failures.check(Job::Live, result);
            }
            Some(_) => {}
        }
    }

    /// Picks up from before the origin started: new stamps must be above the stored ones, and a
    /// title with a timeout pending needs a stream even if nothing is pushed to it again.
    fn resume_stored_streams(&self) {
        for stored in self.catalog.library().titles.values() {
            match stored {
                StoredTitle::Indexed(title) => {
                    self.streams.keep_stamps_above(title.summary.newest_stamp)
                }
                StoredTitle::Inline(title) => {
                    self.streams.keep_stamps_above(title.newest_stamp());
                    if expiry::next_event(title).is_some() {
                        self.streams.stream(&title.name);
                    }
                }
            }
        }
    }

    /// A title with a timeout pending is always inline.
    fn next_event(&self, stream: &LiveStream) -> Option<u64> {
        expiry::next_event(self.catalog.peek().titles.get(&stream.name)?.inline()?)
    }

    /// Stages each waiting playlist again with its lost segments marked as gaps, and then edits the
    /// title, which serves what is ready and drops what has expired.
    async fn apply_timeouts(&self, stream: &LiveStream) -> Result<(), Error> {
        let write = self.start_write(&stream.name).await?;
        let mut manifests = stream.manifests.lock().await;
        let Some(title) = self.parse_stored_manifests(stream, &mut manifests).await? else {
            return Ok(());
        };

        let mut marked = Vec::new();
        for (&stamp, staged) in &title.staged {
            let state = self.streams.state(stream, &title, &manifests);
            self.report_if_held_up(stream, &state, stamp, staged);
            if segments::has_unmarked_gaps(&state, stamp, staged) {
                let path = &staged.path;
                let text = self.read_stored_manifest(&title, path, &staged.file).await?;
                let file =
                    self.store_manifest(&write, stream, &mut manifests, path, stamp, text).await?;
                marked.push((path.clone(), stamp, file));
            }
        }

        self.edit_title(&write, stream, &mut manifests, None, |editor| {
            for (path, stamp, file) in marked {
                editor.stage(path, stamp, file);
            }
            Ok(PushOutcome::Done)
        })
        .await?;
        Ok(())
    }

    /// Records a refusal, once, for a manifest that waits for a file which is not being uploaded.
    fn report_if_held_up(
        &self,
        stream: &LiveStream,
        state: &IngestState,
        stamp: u64,
        staged: &StagedManifest,
    ) {
        let Some(missing) = readiness::held_up_by(state, stamp, staged) else {
            return;
        };
        let last_reported = stream.last_reported.fetch_max(stamp, Relaxed);
        if last_reported < stamp {
            let detail = format!(
                "it is not served, because {missing} has not come; unless that is a lost \
                 segment or a child playlist, which are passed over, upload it or restart the encoder; a proxy in \
                 between may be dropping uploads, as nginx does by default: see docs/proxy.md"
            );
            self.streams.record_refusal(
                stream.name.as_str(),
                staged.path.as_str(),
                (202, "held"),
                &detail,
            );
        }
    }
}
