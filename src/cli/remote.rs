//! Talking to a running origin.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use reqwest::{Client, Method, RequestBuilder, Response, Url};
use serde::de::DeserializeOwned;

use super::progress::Bar;
use super::token;
use crate::api::{Backends, Line};
use crate::backend::client;
use crate::catalog::TitleName;

/// How long the origin may say nothing. Jobs report progress several times a second.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(60);

/// Which origin to act on.
#[derive(clap::Args)]
#[command(next_help_heading = "Origin")]
pub struct Remote {
    /// The origin's address
    #[arg(long, env = "STRIPECAST_ORIGIN", value_name = "URL", default_value = "http://127.0.0.1:8080", value_parser = parse_url)]
    origin: Url,

    /// Its token [default: the one in DIR/token]
    #[arg(long, env = "STRIPECAST_TOKEN", hide_env_values = true)]
    token: Option<String>,

    /// Its data folder, where the token is found
    #[arg(long, env = "STRIPECAST_DATA", value_name = "DIR", default_value = token::DEFAULT_DATA)]
    data: PathBuf,
}

/// A connection to an origin.
pub struct Api {
    client: Client,
    /// With no slash at its end.
    pub url: String,
    token: Option<String>,
}

impl Remote {
    pub fn origin(&self) -> &Url {
        &self.origin
    }

    pub fn data(&self) -> &Path {
        &self.data
    }

    pub fn token(&self) -> anyhow::Result<String> {
        let token = token::given(self.token.as_deref())?
            .map_or_else(|| token::find(&self.data), |given| Ok(Some(given)))?;
        let missing = || {
            anyhow!(
                "this needs the origin's token, and there is no {}; pass --token, or its --data",
                token::path(&self.data).display()
            )
        };
        Ok(token.ok_or_else(missing)?.reveal().into())
    }

    /// For reading, which takes no token but shows more with one.
    pub fn viewer(&self) -> anyhow::Result<Api> {
        let url = self.origin().as_str().trim_end_matches('/').into();
        Ok(Api { client: client::builder(self.origin()).build()?, url, token: self.token().ok() })
    }

    /// For changes. A wrong token is found out here, not after a long upload.
    pub async fn operator(&self) -> anyhow::Result<Api> {
        let api = self.viewer()?;
        let backends: Backends = api.get("/api/backends").await?;
        self.token()?;
        ensure!(
            backends.authorized,
            "the origin does not accept this token; pass its --token, or its --data"
        );
        Ok(api)
    }
}

impl Api {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let request = self.client.request(method, format!("{}{path}", self.url));
        match &self.token {
            Some(token) => request.bearer_auth(token),
            None => request,
        }
    }

    pub async fn get<T: DeserializeOwned>(&self, path: &str) -> anyhow::Result<T> {
        self.json(self.request(Method::GET, path).timeout(SILENCE_TIMEOUT)).await
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> anyhow::Result<T> {
        let reply = self.send(request).await?.json().await;
        reply.map_err(|error| {
            anyhow!(
                "{} did not answer as a stripecast origin does: {}",
                self.url,
                client::cause(&error)
            )
        })
    }

    /// Sends a request, and makes an error of any problem that comes back.
    pub async fn send(&self, request: RequestBuilder) -> anyhow::Result<Response> {
        let response = request.send().await.map_err(|error| match error.is_connect() {
            true => anyhow!(
                "no origin answers at {} ({}); start one with `stripecast serve`, or pass --origin",
                self.url,
                client::cause(&error)
            ),
            false => anyhow!("the request to {} failed: {}", self.url, client::cause(&error)),
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem: serde_json::Value = response.json().await.unwrap_or_default();
        match problem["detail"].as_str() {
            Some(detail) => bail!("{detail}"),
            None => bail!("{} answered {status}; is it a stripecast origin?", self.url),
        }
    }

    /// The next chunk of a reply.
    pub async fn chunk(&self, response: &mut Response) -> anyhow::Result<Option<bytes::Bytes>> {
        let chunk = tokio::time::timeout(SILENCE_TIMEOUT, response.chunk())
            .await
            .context("the origin has gone silent")?;
        chunk
            .map_err(|error| anyhow!("the origin's reply was cut short: {}", client::cause(&error)))
    }

    /// Runs a long job on the origin, showing its progress.
    pub async fn job<T: DeserializeOwned>(
        &self,
        label: &str,
        request: RequestBuilder,
    ) -> anyhow::Result<T> {
        let (mut response, mut bar, mut pending) =
            (self.send(request).await?, Bar::new(label), Vec::new());
        while let Some(chunk) = self.chunk(&mut response).await? {
            pending.extend(chunk);
            while let Some(end) = pending.iter().position(|&byte| byte == b'\n') {
                match serde_json::from_slice(pending.drain(..=end).as_slice())? {
                    Line::Progress(reading) => bar.show(reading),
                    Line::Result(result) => return Ok(result),
                    Line::Error(detail) => bail!("{detail}"),
                }
            }
        }
        bail!("the origin's reply ended without a result")
    }
}

pub fn title_path(name: &TitleName) -> String {
    format!("/api/titles/{}", name.to_url_segment())
}

fn parse_url(text: &str) -> Result<Url, &'static str> {
    let url =
        if text.contains("://") { text.parse() } else { format!("http://{text}").parse::<Url>() };
    let mut url = url
        .ok()
        .filter(|url| matches!(url.scheme(), "http" | "https"))
        .ok_or("write it like http://HOST:PORT")?;
    // The console's link is the one that people have at hand.
    url.set_fragment(None);
    url.set_query(None);
    Ok(url)
}
