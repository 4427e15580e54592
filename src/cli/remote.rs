//! The flags that say which running origin a command acts on, and with what token.

use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use reqwest::Url;

use super::token;
use crate::api::Client;
use crate::tls::trust;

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
    #[arg(long, env = "STRIPECAST_DATA", value_name = "DIR", default_value = token::DEFAULT_DATA_FOLDER)]
    data: PathBuf,

    /// One more authority to trust for HTTPS, as a PEM file
    #[arg(long, env = "STRIPECAST_CA_CERT", value_name = "FILE")]
    ca_cert: Option<PathBuf>,
}

impl Remote {
    pub fn origin(&self) -> &Url {
        &self.origin
    }

    pub fn data(&self) -> &Path {
        &self.data
    }

    /// Makes all later clients trust `--ca-cert`, if it was given.
    pub fn trust_ca_cert(&self) -> anyhow::Result<()> {
        self.ca_cert.as_deref().map_or(Ok(()), trust::add_file)
    }

    /// The token that was given, or else the one in the data folder.
    pub fn token(&self) -> anyhow::Result<String> {
        let mut token = token::given(self.token.as_deref())?;
        if token.is_none() {
            token = token::find(&self.data)?;
        }

        let Some(token) = token else {
            bail!(
                "this needs the origin's token, and there is no {}; pass --token, or its --data",
                token::path(&self.data).display()
            );
        };
        Ok(token.reveal().into())
    }

    /// A client for reading. That needs no token, but the origin shows more if one is sent.
    pub fn client(&self) -> anyhow::Result<Client> {
        self.trust_ca_cert()?;
        let client = Client::new(&self.origin)?;
        match self.token() {
            Ok(token) => Ok(client.with_token(token)),
            Err(_) => Ok(client),
        }
    }

    /// A client for making changes. It tries the token first, so that a wrong one is reported now
    /// and not after a long upload.
    pub async fn authorized_client(&self) -> anyhow::Result<Client> {
        let client = self.client()?;
        let backends = client.backends().await?;

        // An origin that cannot be reached is reported before a token that cannot be found.
        self.token()?;
        ensure!(
            backends.authorized,
            "the origin does not accept this token; pass its --token, or its --data"
        );
        Ok(client)
    }
}

/// Parses the value of `--origin`, in which `http://` may be left out.
fn parse_url(text: &str) -> Result<Url, &'static str> {
    let text = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    let mut url = match Url::parse(&text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => url,
        _ => return Err("write it like http://HOST:PORT"),
    };

    // Users often paste the console's link, which has more in it than the origin's address.
    url.set_fragment(None);
    url.set_query(None);
    Ok(url)
}
