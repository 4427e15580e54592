//! One version of a manifest, as the requests that a player would make.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use reqwest::Url;

use super::host::{Digest, HostClient, Reply, Resource};
use super::redact;
use super::segment_index::read_index;
use crate::manifest::Outline;
use crate::manifest::outline::{Item, Reference, Role, Sequence, Variables};

/// Keeps a manifest that claims no duration from making viewers ask without pause.
const MIN_DURATION: Duration = Duration::from_millis(100);

/// In all of a manifest's renditions, which may share a Period's.
const MAX_SEGMENTS: usize = 4_000_000;

/// A manifest as it was when it was read.
#[derive(Default)]
pub struct ManifestVersion {
    pub digest: Digest,
    pub live: bool,
    pub segment_duration: Duration,
    /// Each rendition's segments, through all Periods. Neither level is ever empty.
    pub renditions: BTreeMap<Role, Vec<Arc<[Segment]>>>,
    pub playlists: Vec<(Role, Url)>,
    pub variables: Variables,
    /// What was left out, and why.
    pub notes: BTreeSet<String>,
}

#[derive(Clone)]
pub struct Segment {
    /// Tells it from the others in this edition and the next.
    pub key: u64,
    /// `None` for a gap or a URL on another host: its time passes, and nothing is asked for.
    pub media: Option<Resource>,
    pub init: Option<Arc<Resource>>,
    pub duration: Duration,
}

impl ManifestVersion {
    /// `role` and `imports` are what a parent playlist hands down.
    pub async fn read(
        host: &HostClient,
        reply: &Reply,
        role: Role,
        imports: &Variables,
    ) -> Result<Self> {
        let outline = Outline::read(&reply.body, reply.url.as_str(), imports)?;
        let mut version = Self {
            digest: reply.digest,
            live: outline.live,
            segment_duration: outline.segment_duration.unwrap_or_default().max(MIN_DURATION),
            variables: outline.variables,
            notes: outline.warnings.iter().map(ToString::to_string).collect(),
            ..Self::default()
        };
        for (role, playlist) in outline.playlists.iter().filter(|(role, _)| *role != Role::Extra) {
            let playlist = version.locate(host, playlist);
            version.playlists.extend(playlist.map(|playlist| (*role, playlist.url)));
        }

        let mut roles = BTreeMap::<Role, BTreeMap<usize, Vec<Vec<Segment>>>>::new();
        for sequence in &outline.sequences {
            let role = sequence.role.unwrap_or(role);
            if role != Role::Extra && !sequence.items.is_empty() {
                let segments = version.segments(host, sequence).await?;
                roles.entry(role).or_default().entry(sequence.period).or_default().push(segments);
            }
        }
        let mut total = 0;
        for (role, periods) in roles {
            // A Period with fewer Representations than another lends each to several renditions.
            for nth in 0..periods.values().map(Vec::len).max().unwrap_or(0) {
                let parts = periods.values().map(|choices| &choices[nth % choices.len()]);
                total += parts.clone().map(Vec::len).sum::<usize>();
                ensure!(
                    total <= MAX_SEGMENTS,
                    "it has over {MAX_SEGMENTS} segments; test a shorter title"
                );
                version
                    .renditions
                    .entry(role)
                    .or_default()
                    .push(parts.flatten().cloned().collect());
            }
        }
        Ok(version)
    }

    /// The `nth` rendition in a role, counting round in case this edition has fewer than the last.
    pub fn rendition(&self, role: Role, nth: usize) -> Arc<[Segment]> {
        let choices = self.renditions.get(&role);
        choices.map_or_else(Arc::default, |choices| choices[nth % choices.len()].clone())
    }

    async fn segments(&mut self, host: &HostClient, sequence: &Sequence) -> Result<Vec<Segment>> {
        let mut segments: Vec<Segment> = Vec::with_capacity(sequence.items.len());
        let mut previous: Option<&Item> = None;
        for (item, number) in sequence.items.iter().zip(sequence.first_number..=u64::MAX) {
            let init = match (previous.replace(item), segments.last()) {
                (Some(previous), Some(segment)) if previous.init == item.init => {
                    segment.init.clone()
                }
                _ => item.init.as_ref().and_then(|init| self.locate(host, init)).map(Arc::new),
            };
            segments.push(Segment {
                // HLS promises that numbers last, but not URLs. With DASH's `$Time$` it is the
                // other way round.
                key: match sequence.id {
                    None => number,
                    Some(_) => hash((&item.media.url, &item.media.range)),
                },
                media: (!item.gap).then(|| self.locate(host, &item.media)).flatten(),
                init,
                duration: item.duration.max(MIN_DURATION),
            });
        }
        let (Some(index), [whole @ Segment { media: Some(Resource { url, .. }), .. }]) =
            (&sequence.index, &segments[..])
        else {
            return Ok(segments);
        };
        let ranges = read_index(host, url, index).await?;
        let duration = whole.duration.div_f64(ranges.len() as f64).max(MIN_DURATION);
        let part = |range| Segment {
            key: hash((url, &range)),
            media: Some(Resource { url: url.clone(), range: Some(range) }),
            init: whole.init.clone(),
            duration,
        };
        Ok(ranges.into_iter().map(part).collect())
    }

    fn locate(&mut self, host: &HostClient, reference: &Reference) -> Option<Resource> {
        const MAX_NOTES: usize = 10;
        let note = match Url::parse(&reference.url) {
            Ok(url) if host.is_same_host(&url) => {
                return Some(Resource { url, range: reference.range.clone() });
            }
            Ok(url) if url.scheme() == "data" => return None,
            Ok(url) => format!(
                "URLs on {} are left out, since no other host is asked; to test that host, \
                 give a URL on it",
                redact::display_host(&url)
            ),
            Err(error) => format!("line {}: the URL is left out: {error}", reference.line),
        };
        if self.notes.len() < MAX_NOTES {
            self.notes.insert(note);
        }
        None
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn read(manifest: &str) -> ManifestVersion {
        let url: Url = "http://video.test/title/manifest".parse().unwrap();
        let host = HostClient::new(&url).unwrap();
        let reply =
            Reply { url, digest: Digest::default(), body: manifest.into(), file_size: None };
        ManifestVersion::read(&host, &reply, Role::Main, &Variables::new()).await.unwrap()
    }

    fn paths(segments: &[Segment]) -> Vec<&str> {
        let media = segments.iter().map(|segment| segment.media.as_ref());
        media.map(|media| media.map_or("-", |media| media.url.path())).collect()
    }

    #[tokio::test]
    async fn renditions_run_through_every_period() {
        let set = |attributes: &str, ids: &[&str]| {
            let one =
                |id| format!("<Representation id='{id}'><BaseURL>/{id}</BaseURL></Representation>");
            format!(
                "<AdaptationSet {attributes}>{}</AdaptationSet>",
                String::from_iter(ids.iter().map(one))
            )
        };
        let film = set("contentType='video'", &["hi", "lo"])
            + &set("mimeType='audio/mp4'", &["en"])
            + &set("mimeType='text/vtt'", &["subs"]);
        let advert = set("", &["ad"]);
        let version =
            read(&format!("<MPD><Period>{film}</Period><Period>{advert}</Period></MPD>")).await;

        assert_eq!(paths(&version.rendition(Role::Main, 0)), ["/hi", "/ad"]);
        assert_eq!(paths(&version.rendition(Role::Main, 1)), ["/lo", "/ad"]);
        assert_eq!(paths(&version.rendition(Role::Audio, 0)), ["/en"]);
        assert_eq!(version.renditions.len(), 2);
    }

    #[tokio::test]
    async fn only_variants_and_audio_are_played() {
        let version = read(
            "#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,URI=\"/a\"\n#EXT-X-MEDIA:TYPE=SUBTITLES,URI=\"/s\"\n\
             #EXT-X-I-FRAME-STREAM-INF:URI=\"/i\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\n/v\n",
        )
        .await;
        let playlists = version.playlists.iter().map(|(role, url)| (*role, url.path()));
        assert_eq!(Vec::from_iter(playlists), [(Role::Audio, "/a"), (Role::Main, "/v")]);
    }

    #[tokio::test]
    async fn gaps_and_other_hosts_keep_their_time() {
        let version =
            read("#EXTM3U\n#EXTINF:2,\na\n#EXT-X-GAP\n#EXTINF:2,\nb\n#EXTINF:2,\n//ads.test/c\n")
                .await;
        assert_eq!(paths(&version.rendition(Role::Main, 0)), ["/title/a", "-", "-"]);
        assert!(version.notes.first().unwrap().contains("http://ads.test"));
    }
}
