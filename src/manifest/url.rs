//! URL references (RFC 3986), as text.
//!
//! A URL library would need an absolute base, and would quietly drop the `..` that climbs past
//! its root, which is the very thing that a title has to refuse.

use super::text;

/// Percent-decodes once. `+` and a stray `%` stay, and bytes that are not UTF-8 read as Latin-1.
pub fn percent_decode(encoded: &str) -> String {
    if !encoded.contains('%') {
        return encoded.to_owned();
    }
    let bytes: Vec<u8> = percent_encoding::percent_decode_str(encoded).collect();
    text::decode(&bytes).into_owned()
}

/// Resolves `reference` against `base` (§5.2.2), which may itself be relative. Dot segments stay.
pub fn join(base: &str, reference: &str) -> String {
    if scheme(reference).is_some() {
        return reference.to_owned();
    }
    let scheme = scheme(base).unwrap_or_default();
    let located = without_query(base);
    let authority = located[scheme.len()..]
        .strip_prefix("//")
        .map_or(0, |rest| 2 + rest.find('/').unwrap_or(rest.len()));
    let (origin, path) = located.split_at(scheme.len() + authority);
    let (folder, name) = path.split_at(path.rfind('/').map_or(0, |slash| slash + 1));
    match reference.as_bytes() {
        [] | [b'#', ..] => base.to_owned(),
        [b'?', ..] => [located, reference].concat(),
        [b'/', b'/', ..] => [scheme, reference].concat(),
        [b'/', ..] => [origin, reference].concat(),
        _ if matches!(name, "." | "..") || (authority > 0 && path.is_empty()) => {
            [located, "/", reference].concat()
        }
        _ => [origin, folder, reference].concat(),
    }
}

/// Whether the reference depends on the folder of its base, and so can name a file of the title.
pub fn is_relative(reference: &str) -> bool {
    scheme(reference).is_none() && !reference.starts_with(['/', '\\'])
}

pub fn without_query(url: &str) -> &str {
    url.find(['?', '#']).map_or(url, |end| &url[..end])
}

/// The query with its `?`, or nothing.
pub fn query(url: &str) -> &str {
    let rest = &url[without_query(url).len()..];
    rest.find('#').map_or(rest, |end| &rest[..end])
}

/// Walks the relative `path` from the folder of the file `from` (§5.2.4). Empty parts stay, as
/// they do in a player's request. `None` if it climbs out of the top folder.
pub fn walk(from: &str, path: &str) -> Option<String> {
    let mut parts: Vec<&str> = from.split('/').collect();
    parts.pop();
    for part in path.split('/') {
        match part {
            "." => {}
            ".." => drop(parts.pop()?),
            _ => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

/// The scheme with its colon (§3.1).
fn scheme(url: &str) -> Option<&str> {
    let end = url.find(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '+' | '-' | '.'))?;
    let found = url.starts_with(|c: char| c.is_ascii_alphabetic()) && url[end..].starts_with(':');
    found.then(|| &url[..=end])
}
