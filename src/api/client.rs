//! The client of an origin's API, with one method for each route that this program calls.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::header::CONTENT_TYPE;
use reqwest::{Body, Method, RequestBuilder, Url};
use serde::de::DeserializeOwned;

use super::backends::Backends;
use super::error::{Error, ErrorKind};
use super::links::{SignRequest, SignedLink};
use super::reply::Reply;
use super::titles::{
    Files, IngestKey, MAX_PAGE_TITLES, RECIPE, Segments, SettingsInfo, SettingsPatch, TitleCheck,
    TitleInfo, Titles, WARNING,
};
use crate::backend::{Fault, client};
use crate::catalog::TitleName;
use crate::maintenance::{Report, Reshape, Reshaped};
use crate::manifest::FilePath;
use crate::write::Progress;

/// How long a quick call may take, unless [`Client::with_timeout`] sets another limit.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// The characters that are percent-encoded when a track's id is put in a URL.
const ENCODED_IN_TRACK_ID: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

/// A client of one origin. Its clones share a pool of connections.
///
/// It follows no redirect and uses no proxy, so the token is sent to no other host.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    url: String,
    /// The origin's `--public-url`, once a reply has shown whether it has one.
    public_url: Arc<OnceLock<Option<String>>>,
    token: Option<String>,
    /// The limit on a quick call: one that reads JSON or sets a fault. A change to the store has no
    /// such limit, because it may have to wait for another change to finish.
    timeout: Duration,
}

impl Client {
    /// A client with no token. `origin` may have a path, if a proxy serves it under a prefix.
    pub fn new(origin: &Url) -> reqwest::Result<Self> {
        Ok(Self {
            http: client::builder(origin).build()?,
            url: origin.as_str().trim_end_matches('/').into(),
            public_url: Arc::default(),
            token: None,
            timeout: DEFAULT_TIMEOUT,
        })
    }

    /// A copy of this client that sends `token` with every request.
    pub fn with_token(&self, token: String) -> Self {
        Self { token: Some(token), ..self.clone() }
    }

    /// A copy of this client whose quick calls fail after `timeout`.
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { timeout, ..self.clone() }
    }

    /// Where users reach the origin: its `--public-url`, or else the address that this client uses.
    pub async fn public_url(&self) -> Result<String, Error> {
        let public_url = match self.public_url.get() {
            Some(known) => known.clone(),
            None => self.backends().await?.public_url,
        };
        Ok(public_url.unwrap_or_else(|| self.url.clone()))
    }

    /// The layout, and the state of each backend.
    pub async fn backends(&self) -> Result<Backends, Error> {
        let backends: Backends = self.get("/api/backends").await?;
        self.public_url.get_or_init(|| backends.public_url.clone());
        Ok(backends)
    }

    /// Injects a fault into a backend. `None` clears its fault.
    pub async fn set_fault(&self, backend: usize, fault: Option<Fault>) -> Result<(), Error> {
        let path = format!("/api/backends/{backend}/fault");
        let request = match fault {
            Some(fault) => self.request(Method::PUT, &path).json(&fault),
            None => self.request(Method::DELETE, &path),
        };
        self.send(&path, request.timeout(self.timeout)).await?;
        Ok(())
    }

    /// Empties the origin's cache.
    pub async fn empty_cache(&self) -> Result<(), Error> {
        let path = "/api/cache";
        self.send(path, self.request(Method::DELETE, path).timeout(self.timeout)).await?;
        Ok(())
    }

    /// A summary of every title.
    pub async fn titles(&self) -> Result<Titles, Error> {
        self.all_pages("").await
    }

    /// The titles that can stand fewer than `r` more failures, where `r` is the store's.
    pub async fn titles_short_of_copies(&self, r: usize) -> Result<Vec<TitleInfo>, Error> {
        let mut titles = self.all_pages("&short=true").await?.titles;
        // An earlier release ignores the query, and sends every title.
        titles.retain(|title| title.survives < r as isize);
        Ok(titles)
    }

    /// The title whose name sorts first, if there is any.
    pub async fn first_title(&self) -> Result<Option<TitleInfo>, Error> {
        let page: Titles = self.get("/api/titles?limit=1").await?;
        Ok(page.titles.into_iter().next())
    }

    /// A summary of one title.
    pub async fn title(&self, name: &TitleName) -> Result<TitleInfo, Error> {
        self.get(&title_path(name)).await
    }

    /// The sizes and checksums of a title's files, or of `only` one of them.
    pub async fn files(&self, title: &TitleName, only: Option<&FilePath>) -> Result<Files, Error> {
        let mut path = format!("{}/files", title_path(title));
        if let Some(file) = only {
            path += &format!("?path={}", file.to_url_path());
        }
        self.get(&path).await
    }

    /// The segments of one of a title's tracks.
    pub async fn segments(&self, title: &TitleName, track: &str) -> Result<Segments, Error> {
        let track = utf8_percent_encode(track, ENCODED_IN_TRACK_ID);
        self.get(&format!("{}/tracks/{track}", title_path(title))).await
    }

    /// Starts to fetch one of a title's files. The caller reads the body, of whatever size.
    pub async fn download(&self, title: &TitleName, file: &FilePath) -> Result<Reply, Error> {
        let path = format!("/media/{}/{}", title.to_url_segment(), file.to_url_path());
        self.send(&path, self.request(Method::GET, &path)).await
    }

    /// Adds or replaces a title from a tar archive. `recipe` and `warnings` are stored with it.
    pub async fn put_title(
        &self,
        name: &TitleName,
        recipe: Option<&str>,
        warnings: &[String],
        archive: Body,
    ) -> Result<TitleInfo, Error> {
        let path = title_path(name);
        let mut request =
            self.request(Method::PUT, &path).header(CONTENT_TYPE, "application/x-tar");
        if let Some(recipe) = recipe {
            request = request.header(RECIPE, recipe);
        }
        for warning in warnings {
            let encoded = utf8_percent_encode(warning, NON_ALPHANUMERIC);
            request = request.header(WARNING, encoded.to_string());
        }
        self.send(&path, request.body(archive)).await?.json().await
    }

    /// Has the origin read every copy of a title.
    pub async fn check_title(
        &self,
        name: &TitleName,
        on_progress: impl FnMut(Progress),
    ) -> Result<TitleCheck, Error> {
        let path = format!("{}/check", title_path(name));
        let reply = self.send(&path, self.request(Method::POST, &path)).await?;
        reply.job_result(on_progress).await
    }

    /// Changes the settings of a title, which need not exist.
    pub async fn patch_title(
        &self,
        name: &TitleName,
        patch: &SettingsPatch,
    ) -> Result<SettingsInfo, Error> {
        let path = title_path(name);
        self.send(&path, self.request(Method::PATCH, &path).json(patch)).await?.json().await
    }

    /// Signs a link to a title, which need not exist.
    pub async fn sign(&self, name: &TitleName, how: &SignRequest) -> Result<SignedLink, Error> {
        let path = format!("{}/sign", title_path(name));
        self.send(&path, self.request(Method::POST, &path).json(how)).await?.json().await
    }

    /// Removes a title.
    pub async fn remove_title(&self, name: &TitleName) -> Result<(), Error> {
        let path = title_path(name);
        self.send(&path, self.request(Method::DELETE, &path)).await?;
        Ok(())
    }

    /// The key with which an encoder pushes a live title. `rotate` replaces it with a new one.
    pub async fn ingest_key(&self, title: &TitleName, rotate: bool) -> Result<IngestKey, Error> {
        let path = format!("{}/key?rotate={rotate}", title_path(title));
        self.send(&path, self.request(Method::POST, &path)).await?.json().await
    }

    /// Checks every copy in the store and, unless `check_only` is set, writes the bad ones again.
    pub async fn repair(
        &self,
        check_only: bool,
        on_progress: impl FnMut(Progress),
    ) -> Result<Report, Error> {
        let path = format!("/api/repair?check={check_only}");
        let reply = self.send(&path, self.request(Method::POST, &path)).await?;
        reply.job_result(on_progress).await
    }

    /// Changes the store's layout or its set of backends, and waits for the pieces to be moved.
    pub async fn reshape(
        &self,
        change: &Reshape,
        on_progress: impl FnMut(Progress),
    ) -> Result<Reshaped, Error> {
        let path = "/api/reshape";
        let reply = self.send(path, self.request(Method::POST, path).json(change)).await?;
        reply.job_result(on_progress).await
    }

    /// Joins the pages of the list of titles. `filter` is added to the query of each.
    async fn all_pages(&self, filter: &str) -> Result<Titles, Error> {
        let first_page = format!("/api/titles?limit={MAX_PAGE_TITLES}{filter}");
        let mut all: Titles = self.get(&first_page).await?;
        while let Some(after) = all.next {
            let path = format!("{first_page}&after={}", after.to_url_segment());
            let page: Titles = self.get(&path).await?;
            // Without this, a proxy that drops the query would make the loop endless.
            if page.next.as_ref().is_some_and(|next| *next <= after) {
                let cause = "the pages of titles do not advance".into();
                let (origin, path) = (self.url.clone(), "/api/titles".into());
                return Err(Error { origin, path, kind: ErrorKind::Malformed { cause } });
            }
            all.titles.extend(page.titles);
            all.next = page.next;
        }
        Ok(all)
    }

    async fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T, Error> {
        let request = self.request(Method::GET, path).timeout(self.timeout);
        self.send(path, request).await?.json().await
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.http.request(method, format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    /// Sends a request for `path`. Any status but a success is an error.
    async fn send(&self, path: &str, request: RequestBuilder) -> Result<Reply, Error> {
        let origin = self.url.clone();
        let path = path.split_once('?').map_or(path, |(path, _query)| path).to_owned();

        match request.send().await {
            Ok(response) => Reply { response, origin, path }.require_success().await,
            Err(error) => Err(Error { origin, path, kind: classify(error) }),
        }
    }
}

fn title_path(name: &TitleName) -> String {
    format!("/api/titles/{}", name.to_url_segment())
}

/// Says why a request got no reply.
fn classify(error: reqwest::Error) -> ErrorKind {
    let error = error.without_url();
    let cause = client::cause(&error);
    if error.is_connect() {
        ErrorKind::Unreachable { cause }
    } else if error.is_timeout() || error.is_builder() {
        ErrorKind::RequestFailed { cause }
    } else {
        ErrorKind::Disconnected { cause }
    }
}
