//! The flags that say which running origin a command acts on, and with what token.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use reqwest::Url;

use super::token;
use crate::api::Client;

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
    pub fn viewer(&self) -> anyhow::Result<Client> {
        let client = Client::new(&self.origin)?;
        match self.token() {
            Ok(token) => Ok(client.with_token(token)),
            Err(_) => Ok(client),
        }
    }

    /// For changes. A wrong token is found out here, not after a long upload.
    pub async fn operator(&self) -> anyhow::Result<Client> {
        let api = self.viewer()?;
        let backends = api.backends().await?;
        self.token()?;
        ensure!(
            backends.authorized,
            "the origin does not accept this token; pass its --token, or its --data"
        );
        Ok(api)
    }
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
