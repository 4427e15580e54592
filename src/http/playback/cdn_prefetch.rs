//! Telling a CDN which segment a player will ask for next, by Akamai's origin-assist scheme.

use axum::http::{HeaderMap, HeaderName, HeaderValue};

use crate::catalog::{File, Title};
use crate::manifest::FilePath;

/// The request header with which a CDN asks.
const ENABLED: HeaderName = HeaderName::from_static("cdn-origin-assist-prefetch-enabled");

/// The response header that holds the answer.
pub const PATH: HeaderName = HeaderName::from_static("cdn-origin-assist-prefetch-path");

/// Whether a request with these headers asks for the next segment's path.
pub fn is_wanted(headers: &HeaderMap) -> bool {
    headers.get(ENABLED).is_some_and(|value| value == "1")
}

/// The path of the segment that follows `file`, which is at `path`. It is relative, so it holds under
/// any prefix. `None` unless that segment is stored and is a whole file.
pub fn next_path(title: &Title, path: &FilePath, file: &File) -> Option<HeaderValue> {
    let position = file.pieces().first()?.first_segment?;
    let next = &title.tracks.get(position.track)?.segment(position.index + 1)?.span;
    if next.range.is_some() || next.path == *path || !title.files.contains_key(&next.path) {
        return None;
    }

    // A comma would separate two paths, and a colon could be taken for the end of a scheme.
    let relative = relative_path(&path.to_url_path(), &next.path.to_url_path());
    HeaderValue::try_from(relative.replace(',', "%2C").replace(':', "%3A")).ok()
}

/// The relative URL that leads from the file `from` to the file `to`.
fn relative_path(mut from: &str, mut to: &str) -> String {
    while let Some((from_folder, from_rest)) = from.split_once('/')
        && let Some((to_folder, to_rest)) = to.split_once('/')
        && from_folder == to_folder
    {
        from = from_rest;
        to = to_rest;
    }
    "../".repeat(from.matches('/').count()) + to
}

#[test]
fn a_relative_path_climbs_only_as_far_as_it_must() {
    assert_eq!(relative_path("hd/1.ts", "hd/2.ts"), "2.ts");
    assert_eq!(relative_path("hd/09/59.ts", "hd/10/00.ts"), "../10/00.ts");
    assert_eq!(relative_path("1.ts", "ads/1.ts"), "ads/1.ts");
    assert_eq!(relative_path("ads/1.ts", "2.ts"), "../2.ts");
}
