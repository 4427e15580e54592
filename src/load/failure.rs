//! Why a request failed, in a form that can be counted by cause.

use std::fmt;

use crate::backend::client;
use crate::manifest::excerpt;

/// Why a request failed.
#[derive(Clone, Debug)]
pub struct Failure {
    /// Failures of the same kind have the same text here, so that they can be counted together.
    pub cause: String,
    /// A remedy or the server's explanation, which may differ between failures of one kind.
    pub detail: Option<String>,
}

impl Failure {
    pub fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), detail: None }
    }

    pub fn with_detail(self, detail: impl Into<String>) -> Self {
        Self { detail: Some(detail.into()), ..self }
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        Self::new(excerpt(&client::cause(&error.without_url())))
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.cause)?;
        if let Some(detail) = &self.detail {
            write!(f, "; {detail}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Failure {}
