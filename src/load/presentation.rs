//! What there is to play at a URL: its manifests, and the renditions that they list.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwap;
use reqwest::Url;

use super::host::{HostClient, Reply, Resource};
use super::manifest_version::{ManifestVersion, Segment};
use super::measurements::DelayReference;
use super::redact;
use crate::manifest::outline::{Role, Variables};

/// The most media playlists that a manifest may name.
const MAX_PLAYLISTS: usize = 1000;

/// The HLS or DASH presentation under test.
pub struct Presentation {
    /// The manifest at the URL that the user gave, which a viewer loads first.
    pub entry: Arc<SharedManifest>,
    /// The renditions that have a segment to request. There is at least one.
    pub renditions: Vec<Rendition>,
    /// What the viewers' delay is measured from. `None` if no rendition is live.
    pub delay_reference: Option<DelayReference>,
    /// Messages for the user about what was left out, and why.
    pub notes: BTreeSet<String>,
}

/// A manifest and its latest version. All requesters share it, so that each version of a live
/// manifest is parsed about once, and not once for each viewer.
pub struct SharedManifest {
    /// The URL before any redirect, because a server may redirect each viewer somewhere else.
    pub url: Url,
    /// Whether it was live when the test began.
    pub live: bool,
    /// The role and the variables that an HLS media playlist gets from its parent playlist.
    role: Role,
    imports: Variables,
    latest: ArcSwap<ManifestVersion>,
}

/// One choice of video or audio.
#[derive(Clone)]
pub struct Rendition {
    /// The manifest that lists its segments.
    pub manifest: Arc<SharedManifest>,
    pub role: Role,
    /// Its position among that manifest's renditions in this role.
    nth: usize,
}

impl Presentation {
    /// Reads the manifest at `url`, and every media playlist that it names.
    pub async fn read(host: &HostClient, url: &Url) -> Result<Self> {
        let entry = SharedManifest::read(host, url, Role::Main, Variables::new()).await?;
        let entry_version = entry.latest();
        ensure!(
            entry_version.playlists.len() <= MAX_PLAYLISTS,
            "the manifest names over {MAX_PLAYLISTS} playlists; give the URL of one of them"
        );

        let mut manifests = vec![entry.clone()];
        let mut seen = HashSet::new();
        for (role, playlist_url) in &entry_version.playlists {
            if seen.insert(playlist_url) {
                let imports = entry_version.variables.clone();
                manifests.push(SharedManifest::read(host, playlist_url, *role, imports).await?);
            }
        }

        let mut renditions = Vec::new();
        let mut notes = BTreeSet::new();
        for manifest in manifests {
            let version = manifest.latest();
            notes.extend(version.notes.iter().cloned());
            for (&role, choices) in &version.renditions {
                for (nth, segments) in choices.iter().enumerate() {
                    if segments.iter().any(|segment| segment.media.is_some()) {
                        renditions.push(Rendition { manifest: manifest.clone(), role, nth });
                    }
                }
            }
        }

        ensure!(
            !renditions.is_empty(),
            "{} lists no video or audio segment to ask for: {}",
            redact::display_url(url),
            notes.first().map_or("if it is live, wait for the first", String::as_str)
        );
        let delay_reference = delay_reference(&renditions);
        Ok(Self { entry, renditions, delay_reference, notes })
    }

    /// Chooses what one viewer plays: a random rendition in each role that has any.
    pub fn choose(&self, rng: &mut fastrand::Rng) -> Vec<Rendition> {
        let mut chosen = Vec::new();
        for role in [Role::Main, Role::Audio] {
            let choices: Vec<_> =
                self.renditions.iter().filter(|rendition| rendition.role == role).collect();
            chosen.extend(rng.choice(choices).cloned());
        }
        chosen
    }
}

/// Dates are used only if every rendition has them, so that all viewers are measured alike.
fn delay_reference(renditions: &[Rendition]) -> Option<DelayReference> {
    let has_dates = |rendition: &Rendition| {
        let segments = rendition.segments(&rendition.manifest.latest());
        segments.iter().any(|segment| segment.end_date.is_some())
    };

    if !renditions.iter().any(|rendition| rendition.manifest.live) {
        None
    } else if renditions.iter().all(has_dates) {
        Some(DelayReference::ProgramDateTime)
    } else {
        Some(DelayReference::LiveEdge)
    }
}

impl SharedManifest {
    async fn read(
        host: &HostClient,
        url: &Url,
        role: Role,
        imports: Variables,
    ) -> Result<Arc<Self>> {
        let reply = host.read(&Resource::from(url.clone())).await?;
        let version = ManifestVersion::read(host, &reply, role, &imports)
            .await
            .with_context(|| format!("cannot play {}", redact::display_url(url)))?;

        Ok(Arc::new(Self {
            url: url.clone(),
            live: version.live,
            role,
            imports,
            latest: ArcSwap::from_pointee(version),
        }))
    }

    pub fn latest(&self) -> Arc<ManifestVersion> {
        self.latest.load_full()
    }

    /// The version that a new reply holds. It is parsed only if the manifest is live and has changed.
    pub async fn update(&self, host: &HostClient, reply: &Reply) -> Result<Arc<ManifestVersion>> {
        let latest = self.latest();
        if !self.live || latest.digest == reply.digest {
            return Ok(latest);
        }

        let version = Arc::new(ManifestVersion::read(host, reply, self.role, &self.imports).await?);
        self.latest.store(version.clone());
        Ok(version)
    }
}

impl Rendition {
    /// Whether its playlist had parts and allowed blocking reloads when any viewer last loaded it.
    pub fn is_low_latency(&self) -> bool {
        self.manifest.latest().low_latency.is_some()
    }

    /// This rendition's segments in a version of its manifest.
    pub fn segments(&self, version: &ManifestVersion) -> Arc<[Segment]> {
        version.rendition(self.role, self.nth)
    }
}
