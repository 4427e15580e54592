//! One version of a manifest, turned into the requests that a player would make.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Result, ensure};
use reqwest::Url;

use super::host::{Digest, HostClient, Reply, Resource};
use super::redact;
use super::segment_index::read_index;
use crate::manifest::Outline;
use crate::manifest::outline::{Reference, Role, Sequence, Variables};

/// The shortest duration that a segment is taken to have. Without it, a manifest that gives no
/// durations would make viewers send requests without a pause.
const MIN_DURATION: Duration = Duration::from_millis(100);

/// A viewer starts this many parts from the end, if the playlist has no `PART-HOLD-BACK`.
const DEFAULT_HOLD_BACK_PARTS: u32 = 3;

/// The most parts of a playlist that are followed. Those before are played as whole segments.
const MAX_PARTS: usize = 1000;

/// The most segments in all the renditions of a manifest. A segment counts once for each rendition
/// that shares it.
const MAX_SEGMENTS: usize = 4_000_000;

/// No more skipped URLs are described once a manifest has this many notes.
const MAX_NOTES: usize = 10;

/// A manifest as it was when it was read. A live manifest has a new version at each change.
#[derive(Default)]
pub struct ManifestVersion {
    /// The digest of the manifest's text, which shows whether a later reply differs.
    pub digest: Digest,
    /// Whether the manifest may still gain segments.
    pub live: bool,
    /// The target duration, which sets how often a live manifest is reloaded.
    pub segment_duration: Duration,
    /// The renditions in each role, each as its segments through all DASH Periods. A role that is
    /// present has at least one rendition, and a rendition has at least one segment.
    pub renditions: BTreeMap<Role, Vec<Arc<[Segment]>>>,
    /// `None` unless this is a live playlist that has parts and allows blocking reloads.
    pub low_latency: Option<LowLatency>,
    /// The HLS media playlists that this manifest names.
    pub playlists: Vec<(Role, Url)>,
    /// The HLS variables that those playlists may import.
    pub variables: Variables,
    /// Messages for the user about what was left out, and why.
    pub notes: BTreeSet<String>,
}

/// One segment of a rendition, or the content of one part.
#[derive(Clone)]
pub struct Segment {
    /// Identifies the segment, both in this version of the manifest and in the next.
    pub key: u64,
    /// `None` for a gap or a URL on another host. Such a segment takes time, but no request.
    pub media: Option<Resource>,
    /// The initialization segment that a player needs before this one.
    pub init: Option<Arc<Resource>>,
    pub duration: Duration,
    /// The time of day at which it ends, by the last `EXT-X-PROGRAM-DATE-TIME` before it.
    pub end_date: Option<SystemTime>,
}

/// The alternative lists of segments that each Period offers in one role, by the Period's position.
type PeriodChoices = BTreeMap<usize, Vec<Vec<Segment>>>;

/// What a playlist that has parts and allows blocking reloads adds to its segments.
pub struct LowLatency {
    /// How far from the end a viewer starts.
    pub hold_back: Duration,
    /// In order. There is at least one.
    pub parts: Vec<Part>,
}

/// One `EXT-X-PART`.
pub struct Part {
    pub position: Position,
    /// Whether a decoder can start here.
    pub is_independent: bool,
    pub content: Segment,
}

/// A segment's media sequence number, and the index of a part in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u64,
    pub part: usize,
}

impl ManifestVersion {
    /// Parses a reply. An HLS media playlist gets its `role` and `imports` from its parent playlist.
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

        for (role, reference) in &outline.playlists {
            if *role != Role::Extra
                && let Some(playlist) = version.locate(host, reference)
            {
                version.playlists.push((*role, playlist.url));
            }
        }

        let mut roles = BTreeMap::<Role, PeriodChoices>::new();
        for sequence in &outline.sequences {
            let role = sequence.role.unwrap_or(role);
            if role != Role::Extra && !sequence.items.is_empty() {
                let segments = version.segments(host, sequence).await?;
                if outline.live && outline.can_block_reload {
                    let parts = version.listed_parts(host, sequence, &segments);
                    let longest = parts.iter().map(|part| part.content.duration).max();
                    version.low_latency = longest.map(|longest| {
                        let default = longest * DEFAULT_HOLD_BACK_PARTS;
                        LowLatency { hold_back: outline.part_hold_back.unwrap_or(default), parts }
                    });
                }
                roles.entry(role).or_default().entry(sequence.period).or_default().push(segments);
            }
        }
        version.join_periods(roles)?;
        Ok(version)
    }

    /// The segments of the `nth` rendition in a role. `nth` wraps around, because this version may
    /// have fewer renditions than the one from which it was chosen.
    pub fn rendition(&self, role: Role, nth: usize) -> Arc<[Segment]> {
        match self.renditions.get(&role) {
            Some(choices) => choices[nth % choices.len()].clone(),
            None => Arc::default(),
        }
    }

    /// The parts that a low-latency viewer can fetch.
    pub fn parts(&self) -> &[Part] {
        self.low_latency.as_ref().map_or(&[], |low_latency| &low_latency.parts)
    }

    /// Builds renditions that run through every Period. Where a Period has fewer Representations
    /// than another, several renditions share one of them.
    fn join_periods(&mut self, roles: BTreeMap<Role, PeriodChoices>) -> Result<()> {
        let mut total_segments = 0;
        for (role, periods) in roles {
            let rendition_count = periods.values().map(Vec::len).max().unwrap_or(0);
            for nth in 0..rendition_count {
                let mut segments = Vec::new();
                for choices in periods.values() {
                    let choice = &choices[nth % choices.len()];
                    total_segments += choice.len();
                    ensure!(
                        total_segments <= MAX_SEGMENTS,
                        "it has over {MAX_SEGMENTS} segments; test a shorter title"
                    );
                    segments.extend_from_slice(choice);
                }
                self.renditions.entry(role).or_default().push(segments.into());
            }
        }
        Ok(())
    }

    /// The segments of one media playlist or Representation.
    async fn segments(&mut self, host: &HostClient, sequence: &Sequence) -> Result<Vec<Segment>> {
        let segments = self.listed_segments(host, sequence);

        // A Representation may be a single file, with an index that divides it into segments.
        if let Some(index) = &sequence.index
            && let [whole_file] = segments.as_slice()
            && let Some(media) = &whole_file.media
        {
            let ranges = read_index(host, &media.url, index).await?;
            return Ok(divide(whole_file, &media.url, ranges));
        }
        Ok(segments)
    }

    /// The segments that the manifest itself lists.
    fn listed_segments(&mut self, host: &HostClient, sequence: &Sequence) -> Vec<Segment> {
        let mut segments = Vec::with_capacity(sequence.items.len());
        let mut init_reference = None;
        let mut init = None;
        let mut date = None;
        for (item, number) in sequence.items.iter().zip(sequence.first_number..=u64::MAX) {
            // Consecutive segments share one copy of their initialization segment's URL.
            if item.init != init_reference {
                init_reference = item.init.clone();
                init = item.init.as_ref().and_then(|init| self.locate(host, init)).map(Arc::new);
            }

            // Between versions, HLS keeps a segment's number but may change its URL. DASH with
            // `$Time$` keeps the URL but may change the number.
            let is_dash = sequence.id.is_some();
            let key = if is_dash { hash((&item.media.url, &item.media.range)) } else { number };

            let media = if item.gap { None } else { self.locate(host, &item.media) };
            let duration = item.duration.max(MIN_DURATION);
            let start_date = sequence.dates.get(&segments.len()).copied().or(date);
            date = start_date.and_then(|date| date.checked_add(item.duration));
            segments.push(Segment { key, media, init: init.clone(), duration, end_date: date });
        }
        segments
    }

    /// The parts of a playlist whose whole segments are `segments`.
    fn listed_parts(
        &mut self,
        host: &HostClient,
        sequence: &Sequence,
        segments: &[Segment],
    ) -> Vec<Part> {
        let mut parts = Vec::new();
        let mut left = sequence.parts.len();
        for items in sequence.parts.chunk_by(|a, b| a.segment == b.segment) {
            let is_too_old = left > MAX_PARTS;
            left -= items.len();
            if is_too_old {
                continue;
            }

            let index = items[0].segment;
            let key = sequence.first_number + index as u64;
            let previous_end = segments[..index].last().and_then(|segment| segment.end_date);
            let mut date = sequence.dates.get(&index).copied().or(previous_end);
            for (part, item) in items.iter().enumerate() {
                let duration = item.duration;
                date = date.and_then(|date| date.checked_add(duration));
                let media = item.media.as_ref().and_then(|media| self.locate(host, media));
                let init =
                    item.init.as_ref().and_then(|init| self.locate(host, init)).map(Arc::new);
                parts.push(Part {
                    position: Position { segment: key, part },
                    is_independent: item.is_independent,
                    content: Segment { key, media, init, duration, end_date: date },
                });
            }
        }
        parts
    }

    /// The resource that a reference names. If it cannot be requested from the host under test,
    /// this returns `None`, and adds a note that says why.
    fn locate(&mut self, host: &HostClient, reference: &Reference) -> Option<Resource> {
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

/// Divides the file at `url` into a segment for each byte range, all of the same duration.
fn divide(whole_file: &Segment, url: &Url, ranges: Vec<Range<u64>>) -> Vec<Segment> {
    let duration = whole_file.duration.div_f64(ranges.len() as f64).max(MIN_DURATION);
    let to_segment = |range| Segment {
        key: hash((url, &range)),
        media: Some(Resource { url: url.clone(), range: Some(range) }),
        init: whole_file.init.clone(),
        duration,
        end_date: None,
    };
    ranges.into_iter().map(to_segment).collect()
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
        let host = HostClient::new(&url, crate::backend::client::Protocol::Http1).unwrap();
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
