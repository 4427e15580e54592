//! The token in a data folder.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use crate::api::Token;
pub use crate::package::DEFAULT_DATA_FOLDER;
use crate::tls::write_secret_file;

/// The file in which a server keeps the token that it generated.
pub fn path(data: &Path) -> PathBuf {
    data.join("token")
}

/// The token that a server left in `data`, if one did.
pub fn find(data: &Path) -> anyhow::Result<Option<Token>> {
    let path = path(data);
    match std::fs::read_to_string(&path) {
        Ok(text) => text
            .parse()
            .map(Some)
            .map_err(|why| anyhow!("{}: {why}; mend or delete it", path.display())),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {}", path.display())),
    }
}

/// The token in `data`, which is generated if there is none. Only its owner can read the file.
pub fn find_or_make(data: &Path) -> anyhow::Result<Token> {
    if let Some(token) = find(data)? {
        return Ok(token);
    }
    let token = Token::generate()?;
    let line = format!("{}\n", token.reveal());
    write_secret_file(&path(data), line.as_bytes()).with_context(|| {
        format!("cannot write {}; choose another --data, or pass --token", path(data).display())
    })?;
    Ok(token)
}

/// Parses the value of `--token`. This is not left to clap, whose error would repeat the secret.
pub fn given(text: Option<&str>) -> anyhow::Result<Option<Token>> {
    text.map(str::parse).transpose().map_err(super::usage)
}
