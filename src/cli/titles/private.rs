//! What `--private` does for `add` and `key`.

use anyhow::{Context, bail};
use reqwest::StatusCode;

use crate::api::{Client, ErrorKind, SettingsPatch};
use crate::catalog::TitleName;
use crate::cli::output::quote;

/// Makes a title private. Call it before anything is uploaded, so that the title is never open.
pub async fn make_private(client: &Client, name: &TitleName) -> anyhow::Result<()> {
    let result = client.patch_title(name, &SettingsPatch { private: Some(true), keep: None }).await;
    if let Err(error) = &result
        && let ErrorKind::Refused { status: StatusCode::METHOD_NOT_ALLOWED, .. } = error.kind
    {
        bail!("the origin is too old to keep a title private, so nothing was changed; upgrade it");
    }
    result.with_context(|| format!("cannot make {:?} private", name.as_str()))?;
    Ok(())
}

/// The command that prints a link to a private title.
pub fn sign_command(name: &TitleName) -> String {
    format!("stripecast sign {}", quote(name.as_str()))
}
