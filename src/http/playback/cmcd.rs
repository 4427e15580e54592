//! Reading which file a player says it will ask for next: the key `nor` of CMCD (CTA-5004).

use std::borrow::Cow;

use axum::http::HeaderName;
use axum::http::request::Parts as Head;
use reqwest::Url;

use crate::catalog::{File, Title};
use crate::manifest::{FilePath, percent_decode};

/// The header that holds `nor`, unless the player sends CMCD in the query.
const CMCD_REQUEST: HeaderName = HeaderName::from_static("cmcd-request");

/// The file that follows the one at `path`, if `request` names one and it is in the same title.
pub fn next_file<'a>(request: &Head, title: &'a Title, path: &FilePath) -> Option<&'a File> {
    let next = next_url(&cmcd_data(request)?)?;

    // The URL is only resolved, and never fetched.
    let title_url = format!("http://origin/media/{}/", title.name.to_url_segment());
    let url = Url::parse(&title_url).ok()?.join(&path.to_url_path()).ok()?.join(&next).ok()?;
    let next_path = url.as_str().strip_prefix(&title_url)?.split(['?', '#']).next()?;

    let (next_path, file) = title.file(&percent_decode(next_path))?;
    (next_path != path).then_some(file)
}

/// A request's CMCD keys and values, with commas between them.
fn cmcd_data(request: &Head) -> Option<Cow<'_, str>> {
    if let Some(header) = request.headers.get(CMCD_REQUEST) {
        return header.to_str().ok().map(Cow::Borrowed);
    }
    let mut parameters = request.uri.query()?.split('&');
    let encoded = parameters.find_map(|parameter| parameter.strip_prefix("CMCD="))?;
    Some(percent_decode(encoded).into())
}

/// The relative URL in `nor`. Of a list, as in CMCD version 2, this is the first.
fn next_url(data: &str) -> Option<String> {
    let value = data.split(',').find_map(|pair| pair.trim().strip_prefix("nor="))?;
    let (url, _) = value.trim_start_matches('(').strip_prefix('"')?.split_once('"')?;
    Some(percent_decode(url))
}
