//! Why a pushed file was refused.

use crate::backend::Overloaded;
use crate::catalog::TooManyFiles;
use crate::manifest::MAX_MANIFEST_BYTES;
use crate::write::{BodyError, Conflict};
use crate::{catalog, manifest, read, write};

/// Why an upload or a delete was refused. The title is left as it was.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Body(#[from] BodyError),
    #[error("a manifest is at most {MAX_MANIFEST_BYTES} bytes; use a sliding window")]
    ManifestTooLarge,
    #[error(transparent)]
    TooManyFiles(#[from] TooManyFiles),
    #[error(transparent)]
    Manifest(#[from] manifest::Error),
    #[error(
        "the manifest holds the URL that it is pushed to, which would let any viewer push; \
         make its URLs relative: with ffmpeg, leave out -strftime_mkdir (-strftime alone works), \
         keep that URL out of -hls_base_url, and use -hls_key_info_file in place of -hls_enc"
    )]
    KeyInManifest,
    #[error(transparent)]
    Write(#[from] write::Error),
}

impl From<catalog::Error> for Error {
    fn from(error: catalog::Error) -> Self {
        Self::Write(error.into())
    }
}

impl From<read::Error> for Error {
    fn from(error: read::Error) -> Self {
        Self::Write(error.into())
    }
}

impl From<Overloaded> for Error {
    fn from(error: Overloaded) -> Self {
        Self::Write(error.into())
    }
}

impl From<Conflict> for Error {
    fn from(error: Conflict) -> Self {
        Self::Write(error.into())
    }
}
