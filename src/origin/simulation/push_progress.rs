//! Checking that a live stream recovers once the faults have ended.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};

use super::encoder::{Action, FILLER, Request, SEGMENT_TIME, WINDOW};
use super::indexes::whole_title;
use super::push_audit::{StoredManifest, view_stream};
use super::push_steps::{Encoders, Transfer};
use super::world::{LIVE_TITLE, World};
use crate::catalog::Title;
use crate::ecbc::BackendSet;
use crate::origin::Origin;

/// The most segments that the encoder pushes without a fault before the stream must have recovered.
/// That is time for the late rendition's playlist, and then for lost segments to leave the window.
const MAX_SEGMENTS_TO_RECOVER: u32 = 20;

/// The time within which a segment must go once no manifest names it. It is more than the grace of
/// the longest window, which is the late rendition's first playlist.
const EXPIRY_TIME: Duration = Duration::from_secs(16);

impl World {
    /// Ends every fault and lets the encoders go on. Checks that the newest manifests are then
    /// served, and that the segments which leave them are removed.
    pub async fn check_stream_recovers(&mut self, encoders: &mut Encoders) -> anyhow::Result<()> {
        let origin = self.heal_and_take_over().await?;
        let opening = encoders.main.opening_requests();
        self.push_reliably(opening.clone()).await?;

        let mut once_served = BTreeSet::new();
        let mut pushed_without_faults = BTreeSet::new();
        let mut segments_pushed = 0;
        let mut segments_served_in_a_row = 0;
        // Go on until a whole window has been replaced, so that there are segments to remove.
        while segments_served_in_a_row <= WINDOW {
            let requests = self.advance_encoder(&mut encoders.main);
            self.push_reliably([requests.clone(), encoders.redundant_requests()].concat()).await?;
            segments_pushed += 1;
            pushed_without_faults.extend(requests.iter().map(|request| request.path.clone()));

            let served = self.served_manifests(&*self.live_title()?)?;
            once_served.extend(served.iter().flat_map(|it| it.version.media().cloned()));
            let unserved = opening.iter().chain(&requests).find(|it| !is_in_effect(it, &served));
            if let Some(Request { path, .. }) = unserved {
                let may_wait = segments_pushed < MAX_SEGMENTS_TO_RECOVER;
                ensure!(
                    may_wait,
                    "live: the newest {path} is not served whole, long after a fault"
                );
                segments_served_in_a_row = 0;
            } else if encoders.main.lists_every_rendition() {
                segments_served_in_a_row += 1;
            }
        }

        let viewed = view_stream(origin, self.history.clone()).await?;
        ensure!(viewed.is_ok(), "live: a viewer cannot read the stream: {viewed:?}");

        // A file that was replaced with other bytes is a new file. If the manifests that named the
        // new one were lost, it stays for a day.
        once_served.retain(|path| {
            pushed_without_faults.contains(path) || !self.history.lock().pushes.was_rewritten(path)
        });
        self.check_expiry(once_served).await
    }

    /// Checks that each of `once_served` goes, unless a served or staged manifest names it.
    async fn check_expiry(&mut self, mut once_served: BTreeSet<String>) -> anyhow::Result<()> {
        // A staged manifest may yet be served, so its files stay for as long as it waits.
        for manifest in self.staged_manifests(&*self.live_title()?)? {
            for path in manifest.version.media() {
                once_served.remove(path);
            }
        }
        self.run_for(EXPIRY_TIME).await?;
        self.audit()?;

        let title = self.live_title()?;
        for manifest in self.served_manifests(&title)? {
            for path in manifest.version.media() {
                once_served.remove(path);
            }
        }
        // Filler that was listed a second time is kept for good.
        once_served.remove(FILLER);

        for path in once_served {
            if let Some((_, file)) = title.file(&path) {
                bail!("live: {path} left the window, and never expires: {:?}", file.pushed);
            }
            self.history.lock().count("expired segment");
        }
        Ok(())
    }

    /// Ends every fault, and returns origin 0 once it has committed a change. Until it tries, it
    /// may not know that another writer has fenced it.
    async fn heal_and_take_over(&mut self) -> anyhow::Result<Arc<Origin>> {
        for _ in 0..3 {
            let origin = self.heal().await?;
            let key = format!("key-{}", fastrand::u64(..));
            if origin.ingest.key(LIVE_TITLE.parse()?, key, true).await.is_ok() {
                return Ok(origin);
            }
        }
        bail!("live: a healed store takes no change")
    }

    /// Sends requests to origin 0, lets one segment's time pass, and audits the store.
    async fn push_reliably(&mut self, requests: Vec<Request>) -> anyhow::Result<()> {
        for request in requests {
            self.send(0, request, Transfer::Prompt);
        }
        self.run_for(SEGMENT_TIME).await?;
        self.audit()
    }

    fn live_title(&self) -> anyhow::Result<Arc<Title>> {
        let library = self.recover(BackendSet::EMPTY)?;
        whole_title(&library, LIVE_TITLE).cloned().context("live: the title does not exist")
    }
}

/// Whether a request is not for a manifest, or its manifest is served with no gap but for filler.
/// Filler may have expired before it was listed again.
fn is_in_effect(request: &Request, served: &[StoredManifest]) -> bool {
    let Action::PutManifest(version) = &request.action else { return true };
    let Some(manifest) = served.iter().find(|manifest| manifest.path == request.path) else {
        return false;
    };
    let is_filler = |&position: &usize| version.renditions[0][position] == FILLER;
    manifest.version.text == version.text && manifest.gaps.iter().all(is_filler)
}
