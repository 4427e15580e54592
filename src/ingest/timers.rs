//! Changes that time alone brings about.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::sleep;

use super::arrivals::LiveStream;
use super::outcome::PushOutcome;
use super::uploads::Ingest;
use super::{Error, expiry, readiness};
use crate::write::Job;

const TICK: Duration = Duration::from_secs(1);

impl Ingest {
    /// Does what time alone brings about, for ever: files expire, and segments are given up on.
    pub async fn run_timers(&self) {
        for title in self.catalog.library().titles.values() {
            if let Some(newest) =
                title.files.values().filter_map(|file| Some(file.pushed.as_ref()?.stamp)).max()
            {
                self.live.observe(newest);
            }
            if expiry::next_event(title).is_some() {
                self.live.stream(&title.name);
            }
        }
        loop {
            sleep(TICK).await;
            for stream in self.live.streams() {
                let event = self
                    .catalog
                    .peek()
                    .titles
                    .get(&stream.name)
                    .and_then(|title| expiry::next_event(title));
                match event {
                    Some(at) if at <= self.live.now() => {
                        _ = self
                            .writer
                            .job_failures
                            .check(Job::Live, self.apply_timeouts(&stream).await)
                    }
                    Some(_) => {}
                    None => self.live.retire(stream),
                }
            }
        }
    }

    async fn apply_timeouts(&self, stream: &LiveStream) -> Result<PushOutcome, Error> {
        let write = self.writer.start_write(self.catalog.title_id(&stream.name)).await?;
        let mut manifests = stream.manifests.lock().await;
        let Some(title) = self.parse_stored_manifests(stream, &mut manifests).await? else {
            return Ok(PushOutcome::Done);
        };
        let mut marked = Vec::new();
        for (&stamp, staged) in &title.staged {
            let state = self.live.state(stream, &title, &manifests);
            if let Some(lacking) = readiness::held_up_by(&state, stamp, staged)
                && stream.reported.fetch_max(stamp, Relaxed) < stamp
            {
                let detail = format!(
                    "it is not served, because {lacking} has not come; unless that is a lost \
                     segment, which is passed over, upload it or restart the encoder"
                );
                self.live.refuse(
                    stream.name.as_str(),
                    staged.path.as_str(),
                    (202, "held"),
                    &detail,
                );
            }
            if !readiness::lost_lines(&state, &staged.path, stamp, &staged.file).is_empty() {
                let text = self.read_whole(&title, &staged.path, &staged.file).await?;
                let file = self
                    .store_manifest(&write, stream, &mut manifests, (&staged.path, stamp), text)
                    .await?;
                marked.push((staged.path.clone(), stamp, file));
            }
        }
        self.edit_title(&write, stream, &mut manifests, None, |editor| {
            marked
                .into_iter()
                .try_for_each(|(path, stamp, file)| editor.stage(path, stamp, file).map(drop))?;
            Ok(PushOutcome::Done)
        })
        .await
    }
}
