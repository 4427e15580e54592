//! Reading the paths and queries of requests.

use std::borrow::Cow;

use axum::http::Uri;
use axum::http::uri::PathAndQuery;
use serde::{Deserialize, Deserializer, de};

use crate::manifest::percent_decode;

/// The length of a generated key, in hex digits.
const KEY_LEN: usize = 32;

/// The routes that may follow `/s/{jwt}`. In each, the next part of the path is a title's name.
const VIEWER_ROUTES: [&str; 7] =
    ["/media/", "/play/", "/window/", "/plan/", "/watch/", "/check/", "/console/media/"];

/// The parts of a URL that an encoder uses: `/ingest/KEY/TITLE/PATH` or `/media/TITLE/PATH`.
pub struct UploadUrl<'a> {
    pub key: Option<&'a str>,
    pub title: Cow<'a, str>,
    pub path: Cow<'a, str>,
}

impl<'a> UploadUrl<'a> {
    /// `None` if `url_path` has neither prefix. Parts that it lacks are empty.
    pub fn parse(url_path: &'a str) -> Option<Self> {
        let (key, location) = match url_path.strip_prefix("/ingest/") {
            Some(rest) => {
                let (key, location) = rest.split_once('/').unwrap_or((rest, ""));
                (Some(key), location)
            }
            None => (None, url_path.strip_prefix("/media/")?),
        };
        let (title, path) = title_and_path(location);
        Some(Self { key, title, path })
    }
}

/// Splits `/s/{jwt}/ROUTE` into the token and `/ROUTE`. Any other path has no token.
pub fn split_link(path: &str) -> (Option<&str>, &str) {
    let Some(rest) = path.strip_prefix("/s/") else {
        return (None, path);
    };
    let (jwt, route) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    (Some(jwt), route)
}

/// Takes `/s/{jwt}` off the start of the path, if it is there.
pub fn remove_link(uri: &mut Uri) {
    let path_and_query = uri.path_and_query().map_or("", PathAndQuery::as_str);
    if let (Some(_), route) = split_link(path_and_query) {
        let route = route.to_owned();
        replace_path(uri, route);
    }
}

/// The title that `route` names, if it is one of a viewer's routes.
pub fn viewed_title(route: &str) -> Option<Cow<'_, str>> {
    let location = VIEWER_ROUTES.iter().find_map(|prefix| route.strip_prefix(prefix))?;
    Some(decode(location.split('/').next()?))
}

/// Replaces each run of slashes in the path by one. They come from joining a name to a base URL that
/// ends in a slash already, as the URL that `stripecast key` prints does.
pub fn merge_slashes(uri: &mut Uri) {
    if !uri.path().contains("//") {
        return;
    }
    let mut merged = String::new();
    for c in uri.path().chars() {
        if c != '/' || !merged.ends_with('/') {
            merged.push(c);
        }
    }
    if let Some(query) = uri.query() {
        merged = format!("{merged}?{query}");
    }
    replace_path(uri, merged);
}

/// Gives `uri` another path and query, which must be made of parts of the ones that it has.
fn replace_path(uri: &mut Uri, path_and_query: String) {
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = PathAndQuery::try_from(path_and_query).ok();
    if let Ok(replaced) = Uri::from_parts(parts) {
        *uri = replaced;
    }
}

/// Splits `TITLE/PATH` into the title's name and the file's path, each percent-decoded once.
pub fn title_and_path(text: &str) -> (Cow<'_, str>, Cow<'_, str>) {
    let (title, path) = text.split_once('/').unwrap_or((text, ""));
    (decode(title), decode(path))
}

/// Decodes `text`, without a copy in the usual case that nothing in it is encoded.
fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('%') { percent_decode(text).into() } else { text.into() }
}

/// `path` with stars in place of anything that could be an ingest key or a link's token, so that it
/// can be logged. Every part is checked, because one that was pasted wrongly may be anywhere.
pub fn redact(path: &str) -> String {
    let mut parts: Vec<&str> = path.split('/').collect();
    if let ["", "ingest" | "s", secret, ..] = &mut parts[..] {
        *secret = "***";
    }
    for part in &mut parts {
        let is_key = part.len() == KEY_LEN && part.bytes().all(|byte| byte.is_ascii_hexdigit());
        // A JWT starts with `{"` in base64.
        let is_jwt = part.contains("eyJ") && decode(part).matches('.').count() >= 2;
        if is_key || is_jwt {
            *part = "***";
        }
    }
    parts.join("/")
}

/// Reads a yes or a no as people write it in a query. The bare name, as in `?strict`, means yes.
pub fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match &*String::deserialize(deserializer)?.to_ascii_lowercase() {
        "" | "true" | "1" | "yes" => Ok(true),
        "false" | "0" | "no" => Ok(false),
        _ => Err(de::Error::custom("write true or false")),
    }
}
