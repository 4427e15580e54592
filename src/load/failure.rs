//! Why a request failed, in a form that can be counted by cause.

use std::fmt;

use crate::backend::client;
use crate::manifest::excerpt;

/// Why a request failed.
#[derive(Clone, Debug)]
pub struct Failure {
    /// The same words for failures of the same kind.
    pub cause: String,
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
        self.detail.iter().try_for_each(|detail| write!(f, "; {detail}"))
    }
}

impl std::error::Error for Failure {}
