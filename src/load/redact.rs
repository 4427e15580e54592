//! Shows URLs without the secrets that they may hold.

use reqwest::Url;

use crate::manifest::excerpt;

/// A URL that is safe to print and pass on: it has no password, and no query, which may be signed.
pub fn display_url(url: &Url) -> String {
    excerpt(&(display_host(url) + url.path()))
}

/// The scheme, host and port of a URL, or just the scheme if it has no host.
pub fn display_host(url: &Url) -> String {
    let origin = url.origin();
    if origin.is_tuple() {
        excerpt(&origin.ascii_serialization())
    } else {
        excerpt(url.scheme()) + ":"
    }
}

#[test]
fn secrets_are_not_shown() {
    let url = "https://me:secret@video.test:8443/a.mpd?signature=secret";
    assert_eq!(display_url(&url.parse().unwrap()), "https://video.test:8443/a.mpd");
}
