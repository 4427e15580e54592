//! The title under test, when its server is a stripecast origin: its checksums, tracks and backends.

use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use reqwest::Url;

use super::failure::Failure;
use super::host::{Resource, SETUP_TIMEOUT};
use super::redact;
use crate::api::{self, Backends, Client, ErrorKind, FileInfo, TitleInfo};
use crate::catalog::TitleName;
use crate::manifest::{FilePath, Span, excerpt, percent_decode};

/// The limit on the small API calls made during a run and at its end, which must not delay it much.
const CONTROL_TIMEOUT: Duration = Duration::from_secs(5);

/// One title on a stripecast origin.
#[derive(Clone)]
pub struct OriginTitle {
    /// Its calls time out after [`SETUP_TIMEOUT`].
    client: Client,
    /// The origin's `/`, which a proxy may have put under a prefix.
    root: Url,
    title: TitleName,
}

/// A track whose segments can be requested together from the origin's `/window` route.
pub struct WindowTrack {
    /// The track's `/window` URL, with no query yet.
    pub window: Url,
    /// Its segments in order, without the gaps.
    pub segments: Vec<NumberedSegment>,
}

/// A segment, and the number by which `/window` knows it.
pub struct NumberedSegment {
    pub number: u64,
    pub span: Span,
}

/// The URL that plays a title of the origin at `root`, by default its first title.
pub async fn manifest_url(root: &Url, title: Option<TitleName>) -> Result<Url> {
    let origin = OriginTitle::named(root, title).await?;
    let info = origin.describe().await?;
    let manifest = info.manifests.first().with_context(|| {
        format!("the title `{}` has no manifest yet; wait for one, or name another", origin.title)
    })?;

    let mut path = vec!["media", origin.title.as_str()];
    path.extend(manifest.as_str().split('/'));
    Ok(join_path(root, &path))
}

/// As [`manifest_url`], but the URL of the HLS that the origin itself writes for the title.
pub async fn play_url(root: &Url, title: Option<TitleName>) -> Result<Url> {
    let origin = OriginTitle::named(root, title).await?;
    Ok(join_path(root, &["play", origin.title.as_str(), "master.m3u8"]))
}

impl OriginTitle {
    async fn named(root: &Url, title: Option<TitleName>) -> Result<Self> {
        let client = setup_client(root)?;
        let title = match title {
            Some(title) => title,
            None => first_title(&client, root).await?,
        };
        Ok(Self { client, root: root.clone(), title })
    }

    /// The title that a `/media/{title}/…` or `/play/{title}/…` URL belongs to. `None` if the server
    /// is not an origin.
    pub async fn recognise(manifest: &Url) -> Option<Self> {
        match Self::recognise_under("/media/", manifest).await {
            Some(origin) => Some(origin),
            None => Self::recognise_under("/play/", manifest).await,
        }
    }

    async fn recognise_under(route: &str, manifest: &Url) -> Option<Self> {
        let (prefix, title_and_file) = manifest.path().split_once(route)?;
        let (title, _file) = title_and_file.split_once('/')?;
        let title = percent_decode(title).parse().ok()?;

        let mut root = manifest.clone();
        root.set_path(prefix);
        root.set_query(None);
        root.set_fragment(None);

        let origin = Self { client: setup_client(&root).ok()?, root, title };
        origin.describe().await.ok()?;
        Some(origin)
    }

    /// Whether `url` is under this origin's `/play`.
    pub fn is_play_url(&self, url: &Url) -> bool {
        let route = url.path().strip_prefix(self.root.path().trim_end_matches('/'));
        route.is_some_and(|route| route.starts_with("/play/"))
    }

    /// The part of this title that a `/media` URL names. `None` for any other URL.
    pub fn span(&self, resource: &Resource) -> Option<Span> {
        let prefix = self.root.path().trim_end_matches('/');
        let route = resource.url.path().strip_prefix(prefix)?;
        let (title, file) = route.strip_prefix("/media/")?.split_once('/')?;

        let title: TitleName = percent_decode(title).parse().ok()?;
        if title != self.title {
            return None;
        }
        Some(Span { path: percent_decode(file).parse().ok()?, range: resource.range.clone() })
    }

    /// A client for small calls during a run.
    pub fn control_client(&self) -> Client {
        self.client.with_timeout(CONTROL_TIMEOUT)
    }

    pub async fn backends(&self) -> Result<Backends> {
        let backends = self.control_client().backends().await;
        backends.map_err(|error| explain(&self.root, error))
    }

    /// The checksums of all the title's files, or of `only` one.
    pub async fn files(&self, only: Option<&FilePath>) -> Result<Vec<FileInfo>> {
        let client = if only.is_some() { self.control_client() } else { self.client.clone() };
        let listing = client.files(&self.title, only).await;
        Ok(listing.map_err(|error| explain(&self.root, error))?.files)
    }

    pub async fn tracks(&self) -> Result<Vec<WindowTrack>> {
        let mut tracks = Vec::new();
        for track in self.describe().await?.tracks {
            tracks.push(self.track(&track.id).await?);
        }
        Ok(tracks)
    }

    async fn track(&self, id: &str) -> Result<WindowTrack> {
        let listing = self.client.segments(&self.title, id).await;
        let listing = listing.map_err(|error| explain(&self.root, error))?;

        let mut segments = Vec::new();
        for segment in listing.segments {
            if segment.gap {
                continue;
            }
            let range = segment.range.map(|[first, last]| first..last.saturating_add(1));
            let span = Span { path: segment.path, range };
            segments.push(NumberedSegment { number: segment.index, span });
        }

        Ok(WindowTrack {
            window: join_path(&self.root, &["window", self.title.as_str(), id]),
            segments,
        })
    }

    async fn describe(&self) -> Result<TitleInfo> {
        self.client.title(&self.title).await.map_err(|error| explain(&self.root, error))
    }
}

/// Words a failed API call as the other failures of a load test are worded: with its HTTP status,
/// without the URL, which may hold a password, and with the server's text shortened and escaped.
impl From<api::Error> for Failure {
    fn from(error: api::Error) -> Self {
        match &error.kind {
            ErrorKind::Refused { status, detail } => {
                Self { cause: format!("HTTP {status}"), detail: Some(excerpt(detail)) }
            }
            ErrorKind::RefusedByProxy { status, location } => {
                let remedy = api::proxy_remedy(*status, location.as_deref());
                Self::new(format!("HTTP {status}"))
                    .with_detail(format!("something in between refused; {remedy}"))
            }
            ErrorKind::Unreachable { cause }
            | ErrorKind::RequestFailed { cause }
            | ErrorKind::Disconnected { cause }
            | ErrorKind::CutShort { cause }
            | ErrorKind::Malformed { cause }
            | ErrorKind::JobFailed { detail: cause } => Self::new(excerpt(cause)),
            ErrorKind::TooLarge { limit_bytes } => {
                Self::new(format!("the reply is over the limit of {} MiB", limit_bytes >> 20))
            }
            ErrorKind::Silent | ErrorKind::NoResult => Self::new(error.to_string()),
        }
    }
}

fn setup_client(root: &Url) -> Result<Client> {
    let client = Client::new(root).context("cannot make an HTTP client")?;
    Ok(client.with_timeout(SETUP_TIMEOUT))
}

async fn first_title(client: &Client, root: &Url) -> Result<TitleName> {
    let first = client.first_title().await.map_err(|error| {
        let error = explain(root, error);
        anyhow!("{error}; start `stripecast serve`, or give --origin or a manifest's URL")
    })?;

    Ok(first.context("the origin has no titles; add one with `stripecast add`")?.name)
}

/// The error for a failed read of the API of the origin at `root`.
fn explain(root: &Url, error: api::Error) -> anyhow::Error {
    let url = format!("{}{}", redact::display_url(root).trim_end_matches('/'), error.path);
    match error.kind {
        ErrorKind::Malformed { .. } => anyhow!("{url} does not answer as a stripecast origin does"),
        _ => anyhow!("cannot read {url}: {}", Failure::from(error)),
    }
}

/// Appends path segments to `root`, percent-encoding each.
fn join_path(root: &Url, segments: &[&str]) -> Url {
    let mut url = root.clone();
    if let Ok(mut path) = url.path_segments_mut() {
        path.pop_if_empty().extend(segments);
    }
    url
}
