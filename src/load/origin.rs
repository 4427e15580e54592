//! What a stripecast origin tells a test about a title, and lets it do to its backends.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::{Method, RequestBuilder, Url};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::host::{self, Digest, Failure, Host, Resource, SETUP_TIMEOUT};
use crate::backend::Fault;
use crate::catalog::TitleName;
use crate::manifest::{FilePath, Span, percent_decode};

/// Room for the checksums of a title with as many segments as it may have.
const MAX_JSON_BYTES: u64 = 1 << 30;

/// For the small calls made during a run and at its end, which must not hold it up for long.
const CONTROL_TIMEOUT: Duration = Duration::from_secs(5);

/// One title on an origin.
#[derive(Clone)]
pub struct Origin {
    host: Host,
    /// The origin's `/`, which a proxy may have put under a prefix.
    root: Url,
    title: TitleName,
}

#[derive(Default, Deserialize)]
pub struct Backends {
    pub k: Option<usize>,
    pub backends: Vec<Backend>,
}

#[derive(Deserialize)]
pub struct Backend {
    pub id: usize,
    pub role: String,
    pub reads: u64,
    pub fault: Option<Fault>,
    pub takes_faults: bool,
}

#[derive(Deserialize)]
pub struct File {
    pub path: FilePath,
    pub pieces: Vec<Digest>,
}

/// A track as `/window` numbers it.
pub struct Track {
    pub window: Url,
    /// Without its gaps.
    pub segments: Vec<(u64, Span)>,
}

#[derive(Deserialize)]
struct Title {
    manifests: Vec<FilePath>,
    tracks: Vec<TrackId>,
}

#[derive(Deserialize)]
struct TrackId {
    id: String,
}

/// The URL that plays a title of the origin at `root`, by default its first.
pub async fn manifest_url(root: &Url, title: Option<TitleName>) -> Result<Url> {
    #[derive(Deserialize)]
    struct Titles {
        titles: Vec<Named>,
    }
    #[derive(Deserialize)]
    struct Named {
        name: TitleName,
    }
    let host = Host::new(root)?;
    let title = match title {
        Some(title) => title,
        None => {
            let listed = get(&host, at(root, ["api", "titles"]), SETUP_TIMEOUT).await;
            let Titles { titles } = listed.map_err(|error| {
                anyhow!("{error}; start `stripecast serve`, or give --origin or a manifest's URL")
            })?;
            let first = titles.into_iter().next();
            first.context("the origin has no titles; add one with `stripecast add`")?.name
        }
    };
    let origin = Origin { host, root: root.clone(), title };
    let Title { manifests, .. } = origin.describe().await?;
    let manifest = manifests.first().with_context(|| {
        format!("the title `{}` has no manifest yet; wait for one, or name another", origin.title)
    })?;
    let title = ["media", origin.title.as_str()];
    Ok(at(root, title.into_iter().chain(manifest.as_str().split('/'))))
}

impl Origin {
    /// The origin behind a `/media/{title}/…` URL, if there is one.
    pub async fn recognise(host: &Host, manifest: &Url) -> Option<Self> {
        let (prefix, rest) = manifest.path().split_once("/media/")?;
        let title = percent_decode(rest.split_once('/')?.0).parse().ok()?;
        let mut root = manifest.clone();
        root.set_path(prefix);
        root.set_query(None);
        let origin = Self { host: host.clone(), root, title };
        origin.describe().await.is_ok().then_some(origin)
    }

    /// The part of the title that a `/media` URL names.
    pub fn span(&self, Resource { url, range }: &Resource) -> Option<Span> {
        let rest = url.path().strip_prefix(self.root.path().trim_end_matches('/'))?;
        let (title, path) = rest.strip_prefix("/media/")?.split_once('/')?;
        let span = Span { path: percent_decode(path).parse().ok()?, range: range.clone() };
        (percent_decode(title).parse::<TitleName>().ok()? == self.title).then_some(span)
    }

    pub async fn backends(&self) -> Result<Backends> {
        get(&self.host, at(&self.root, ["api", "backends"]), CONTROL_TIMEOUT).await
    }

    /// The checksums of one file, or of all.
    pub async fn files(&self, path: Option<&FilePath>) -> Result<Vec<File>> {
        #[derive(Deserialize)]
        struct Files {
            files: Vec<File>,
        }
        let mut url = self.api(&["files"]);
        url.set_query(path.map(|path| format!("path={}", path.to_url_path())).as_deref());
        let timeout = path.map_or(SETUP_TIMEOUT, |_| CONTROL_TIMEOUT);
        Ok(get::<Files>(&self.host, url, timeout).await?.files)
    }

    pub async fn tracks(&self) -> Result<Vec<Track>> {
        #[derive(Deserialize)]
        struct Segments {
            segments: Vec<Segment>,
        }
        #[derive(Deserialize)]
        struct Segment {
            index: u64,
            path: FilePath,
            range: Option<(u64, u64)>,
            gap: bool,
        }
        let numbered = |segment: Segment| {
            let range = segment.range.map(|(first, last)| first..last.saturating_add(1));
            (!segment.gap).then_some((segment.index, Span { path: segment.path, range }))
        };
        let mut tracks = Vec::new();
        for TrackId { id } in self.describe().await?.tracks {
            let Segments { segments } =
                get(&self.host, self.api(&["tracks", &id]), SETUP_TIMEOUT).await?;
            tracks.push(Track {
                window: at(&self.root, ["window", self.title.as_str(), &id]),
                segments: segments.into_iter().filter_map(numbered).collect(),
            });
        }
        Ok(tracks)
    }

    pub async fn set_fault(
        &self,
        backend: usize,
        fault: Option<Fault>,
        token: &str,
    ) -> Result<(), Failure> {
        let url = at(&self.root, ["api", "backends", &backend.to_string(), "fault"]);
        let request = match fault {
            Some(fault) => self.host.request(Method::PUT, &url)?.json(&fault),
            None => self.host.request(Method::DELETE, &url)?,
        };
        call(request.bearer_auth(token), CONTROL_TIMEOUT).await.map(drop)
    }

    async fn describe(&self) -> Result<Title> {
        get(&self.host, self.api(&[]), SETUP_TIMEOUT).await
    }

    fn api(&self, rest: &[&str]) -> Url {
        at(
            &self.root,
            ["api", "titles", self.title.as_str()].into_iter().chain(rest.iter().copied()),
        )
    }
}

fn at<'a>(root: &Url, parts: impl IntoIterator<Item = &'a str>) -> Url {
    let mut url = root.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(parts);
    }
    url
}

async fn get<T: DeserializeOwned>(host: &Host, url: Url, timeout: Duration) -> Result<T> {
    let body = call(host.request(Method::GET, &url)?, timeout).await;
    let body = body.map_err(|failure| anyhow!("cannot read {}: {failure}", host::show(&url)))?;
    serde_json::from_slice(&body)
        .map_err(|_| anyhow!("{} does not answer as a stripecast origin does", host::show(&url)))
}

/// Follows no redirect, so the token goes nowhere else.
async fn call(request: RequestBuilder, timeout: Duration) -> Result<Vec<u8>, Failure> {
    let response = request.timeout(timeout).send().await?;
    if !response.status().is_success() {
        return Err(Failure::of(response).await);
    }
    host::collect(response, MAX_JSON_BYTES).await
}
