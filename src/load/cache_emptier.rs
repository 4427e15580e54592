//! Keeps the origin's cache nearly empty during a run, so that requests reach the backends.

use std::time::Duration;

use anyhow::{Context, Result};

use super::failure::Failure;
use super::origin_title::OriginTitle;
use super::settings::Settings;
use crate::api::Client;

/// The pause between two calls. It is far shorter than a segment, so that viewers of one small
/// title seldom find each other's reads in the cache.
const INTERVAL: Duration = Duration::from_millis(100);

/// Empties the origin's cache again and again, through its API.
pub struct CacheEmptier {
    client: Client,
}

impl CacheEmptier {
    /// Empties the cache once, which shows that the origin accepts the token.
    pub async fn prepare(origin: &OriginTitle, settings: &Settings) -> Result<Self> {
        let token = settings.token.clone();
        let token = token.context("--empty-cache needs the origin's token; give --token")?;
        let emptier = Self { client: origin.control_client().with_token(token) };
        emptier.empty().await.map_err(anyhow::Error::msg)?;
        Ok(emptier)
    }

    /// Empties the cache every [`INTERVAL`] until a call fails, and returns why it failed.
    pub async fn run(&self) -> String {
        loop {
            tokio::time::sleep(INTERVAL).await;
            if let Err(failure) = self.empty().await {
                return failure;
            }
        }
    }

    async fn empty(&self) -> Result<(), String> {
        let result = self.client.empty_cache().await.map_err(Failure::from);
        result.map_err(|failure| format!("the origin's cache could not be emptied: {failure}"))
    }
}
