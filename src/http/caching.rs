//! How long caches may keep each reply.
//!
//! A cache must not mix one video with another that has since taken its URLs. So a file is kept for
//! long only if its name comes from its content, and briefly if its name is likely to be used again.

use axum::http::header::CACHE_CONTROL;
use axum::http::{HeaderMap, HeaderValue};

use crate::catalog::{File, Title, Track};
use crate::manifest::{FilePath, is_manifest};
use crate::package::video::is_named_by_content;

/// Seconds for which caches may keep a file of an added title, unless the operator says otherwise.
pub const DEFAULT_MAX_AGE: u32 = 60;

/// Seconds for the manifests and windows of a packaged video. Once the video is replaced, an old
/// manifest names files that are gone.
const PACKAGED_MAX_AGE: u32 = 2;

/// For a file that is named by its content: a year, which in effect is for ever.
pub const IMMUTABLE: HeaderValue = HeaderValue::from_static("max-age=31536000, immutable");

/// Chooses the Cache-Control header of files and windows.
pub struct CachePolicy {
    /// The operator's `--max-age`. It overrides every default but those of live content.
    max_age: Option<u32>,
    /// The header for a file of an added title, which is not formatted anew for each response.
    usual: HeaderValue,
}

impl CachePolicy {
    pub fn new(max_age: Option<u32>) -> Self {
        Self { max_age, usual: header(max_age.unwrap_or(DEFAULT_MAX_AGE)) }
    }

    pub fn for_file(&self, title: &Title, path: &FilePath, file: &File) -> HeaderValue {
        if let Some(segment_ms) = file.live_ms {
            // Half a segment is how long a player waits before it reloads a manifest that has not
            // changed (RFC 8216, section 6.3.4).
            return header((segment_ms / 2000).min(self.max_age.unwrap_or(DEFAULT_MAX_AGE)));
        }
        if self.max_age.is_some() {
            return self.usual.clone();
        }

        if file.pushed.is_some() {
            // An encoder that restarts uses the same names again, about one segment later.
            let segment_ms = title.about.segment_ms.unwrap_or(0);
            let fresh_ms = if is_manifest(path) { segment_ms / 2 } else { segment_ms };
            header((fresh_ms / 1000).min(DEFAULT_MAX_AGE))
        } else if title.about.recipe.is_none() {
            self.usual.clone()
        } else if is_named_by_content(path.as_str()) {
            IMMUTABLE
        } else {
            header(PACKAGED_MAX_AGE)
        }
    }

    /// For a segment that is still being uploaded. It may yet break, so no setting makes this longer
    /// than the segment lasts.
    pub fn for_growing(&self, segment_ms: Option<u32>) -> HeaderValue {
        header((segment_ms.unwrap_or(0) / 1000).min(self.max_age.unwrap_or(DEFAULT_MAX_AGE)))
    }

    pub fn for_window(&self, title: &Title, track: &Track) -> HeaderValue {
        if track.is_pushed() {
            // The end of a pushed track moves, so a list like `4-` means other segments each time.
            header(0)
        } else if self.max_age.is_none() && title.about.recipe.is_some() {
            header(PACKAGED_MAX_AGE)
        } else {
            self.usual.clone()
        }
    }
}

/// Keeps caches from holding a reply with these `headers` for longer than `seconds`.
pub fn limit_max_age(headers: &mut HeaderMap, seconds: u32) {
    if let Some(value) = headers.get_mut(CACHE_CONTROL)
        && max_age_in(value).is_some_and(|max_age| max_age > seconds)
    {
        *value = header(seconds);
    }
}

fn max_age_in(value: &HeaderValue) -> Option<u32> {
    let mut directives = value.to_str().ok()?.split(',');
    directives.find_map(|directive| directive.trim_start().strip_prefix("max-age="))?.parse().ok()
}

/// The header that lets caches keep a reply for this long.
pub fn header(seconds: u32) -> HeaderValue {
    HeaderValue::try_from(format!("max-age={seconds}")).expect("the text is printable ASCII")
}
