//! The HTML of the watch page, and its own files. `static/watch.js` reads what is written here.

use std::sync::LazyLock;

use axum::http::StatusCode;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::response::{IntoResponse, Response};
use quick_xml::escape::escape;

use crate::http::asset::Asset;
use crate::http::players::Players;

/// It allows nothing from another host, whatever a manifest names. It has no `frame-ancestors`,
/// because any site may frame the page.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' blob: data:; media-src 'self' blob: data:; connect-src 'self' blob: data:; \
    base-uri 'none'; form-action 'none'";

static SCRIPT: LazyLock<Asset> =
    LazyLock::new(|| Asset::new("watch.js", include_str!("../../../static/watch.js")));
static STYLE: LazyLock<Asset> =
    LazyLock::new(|| Asset::new("watch.css", include_str!("../../../static/watch.css")));

/// What one page shows. Its URLs are relative to it, so that they keep a link's token and a
/// proxy's prefix.
#[derive(Default)]
pub struct WatchPage {
    pub title: Option<String>,
    /// The manifests to try, best first.
    pub sources: Vec<String>,
    pub poster: Option<String>,
    pub thumbnails: Option<String>,
    /// The poster's absolute URL, for the preview of a link in a chat.
    pub preview_image: Option<String>,
    /// Why there is nothing to play.
    pub notice: Option<Notice>,
}

/// What a viewer is told in place of a video.
pub struct Notice {
    text: String,
    /// Whether the page should keep asking for the video.
    may_pass: bool,
}

impl Notice {
    pub fn passing(text: impl Into<String>) -> Self {
        Self { text: text.into(), may_pass: true }
    }

    pub fn lasting(text: impl Into<String>) -> Self {
        Self { text: text.into(), may_pass: false }
    }
}

/// The page's file that is served as `/static/{name}`.
pub fn file(name: &str) -> Option<&'static Asset> {
    [&*SCRIPT, &*STYLE].into_iter().find(|file| file.name == name)
}

impl WatchPage {
    pub fn response(&self, status: StatusCode, players: &Players, is_under_link: bool) -> Response {
        let headers = [
            (CONTENT_TYPE, "text/html; charset=utf-8"),
            (CONTENT_SECURITY_POLICY, POLICY),
            (REFERRER_POLICY, "no-referrer"),
            (CACHE_CONTROL, "no-store"),
        ];
        (status, headers, self.html(players, is_under_link)).into_response()
    }

    fn html(&self, players: &Players, is_under_link: bool) -> String {
        // Scripts and styles are outside the link, so that all links share one cached copy.
        let root = if is_under_link { "../../.." } else { ".." };

        let mut tags = Vec::new();
        if is_under_link {
            tags.push(r#"<meta name="robots" content="noindex" />"#.to_owned());
        }
        if let Some(url) = &self.preview_image {
            tags.push(format!(r#"<meta property="og:image" content="{}" />"#, escape(url)));
        }
        if let Some(shaka) = &players.shaka {
            let (style, script) = (shaka.style.versioned_name(), shaka.script.versioned_name());
            tags.push(format!(r#"<link rel="stylesheet" href="{root}/players/{style}" />"#));
            tags.push(format!(r#"<script defer src="{root}/players/{script}"></script>"#));
        }

        format!(
            include_str!("../../../static/watch.html"),
            root = root,
            tags = tags.join("\n    "),
            style = STYLE.versioned_name(),
            script = SCRIPT.versioned_name(),
            title = escape(self.title.as_deref().unwrap_or("Video")),
            sources = escape(self.sources.join(" ")),
            poster = escape(self.poster.as_deref().unwrap_or_default()),
            thumbnails = escape(self.thumbnails.as_deref().unwrap_or_default()),
            notice = escape(self.notice.as_ref().map_or("", |notice| &notice.text)),
            may_pass = self.notice.as_ref().is_some_and(|notice| notice.may_pass),
        )
    }
}
