//! What there is to play at a URL: its manifests, and the renditions that they list.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use arc_swap::ArcSwap;
use reqwest::Url;

use super::host::{HostClient, Reply, Resource};
use super::manifest_version::{ManifestVersion, Segment};
use super::redact;
use crate::manifest::outline::{Role, Variables};

const MAX_PLAYLISTS: usize = 1000;

pub struct Presentation {
    pub entry: Arc<SharedManifest>,
    /// Never empty.
    pub renditions: Vec<Rendition>,
    pub notes: BTreeSet<String>,
}

/// A manifest that all agents share, so that each edition of a live one is parsed about once.
pub struct SharedManifest {
    /// As it was named, since a server may redirect each viewer elsewhere.
    pub url: Url,
    /// Whether it was live when the test began.
    pub live: bool,
    role: Role,
    imports: Variables,
    latest: ArcSwap<ManifestVersion>,
}

/// One choice of video or audio.
#[derive(Clone)]
pub struct Rendition {
    pub manifest: Arc<SharedManifest>,
    pub role: Role,
    nth: usize,
}

impl Presentation {
    pub async fn read(host: &HostClient, url: &Url) -> Result<Self> {
        let entry = SharedManifest::read(host, url, Role::Main, Variables::new()).await?;
        let top = entry.latest();
        ensure!(
            top.playlists.len() <= MAX_PLAYLISTS,
            "the manifest names over {MAX_PLAYLISTS} playlists; give the URL of one of them"
        );
        let mut manifests = vec![entry.clone()];
        let mut seen = HashSet::new();
        for (role, url) in
            top.playlists.iter().filter(|(_, url)| seen.insert(url)).collect::<Vec<_>>()
        {
            manifests.push(SharedManifest::read(host, url, *role, top.variables.clone()).await?);
        }

        let (mut renditions, mut notes) = (Vec::new(), BTreeSet::new());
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
        Ok(Self { entry, renditions, notes })
    }

    /// What one viewer plays: a random rendition in each role.
    pub fn choose(&self, rng: &mut fastrand::Rng) -> Vec<Rendition> {
        let pick = |role| {
            let choices = self.renditions.iter().filter(|rendition| rendition.role == role);
            rng.choice(Vec::from_iter(choices)).cloned()
        };
        [Role::Main, Role::Audio].into_iter().filter_map(pick).collect()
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
        let version = ManifestVersion::read(host, &reply, role, &imports).await;
        let version =
            version.with_context(|| format!("cannot play {}", redact::display_url(url)))?;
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

    /// The edition that a new reply holds.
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
    pub fn segments(&self, version: &ManifestVersion) -> Arc<[Segment]> {
        version.rendition(self.role, self.nth)
    }
}
