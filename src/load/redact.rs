//! Shows URLs without the secrets that they may hold.

use reqwest::Url;

use crate::manifest::excerpt;

/// A URL for people to read and pass on, so without the password or signed query that it may have.
pub fn display_url(url: &Url) -> String {
    excerpt(&(display_host(url) + url.path()))
}

/// The scheme, host and port.
pub fn display_host(url: &Url) -> String {
    match url.origin() {
        origin if origin.is_tuple() => excerpt(&origin.ascii_serialization()),
        _ => excerpt(url.scheme()) + ":",
    }
}

#[test]
fn secrets_are_not_shown() {
    let url = "https://me:secret@video.test:8443/a.mpd?signature=secret";
    assert_eq!(display_url(&url.parse().unwrap()), "https://video.test:8443/a.mpd");
}
