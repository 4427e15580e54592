//! Joins and splits URL references as text. Section numbers refer to RFC 3986.
//!
//! A URL library is not used, because it would need an absolute base URL, and would silently drop
//! a `..` that goes above the root. A title with such a URL has to be refused.

use super::text;

/// Percent-decodes once. A `+` or a stray `%` is kept, and bytes that are not UTF-8 are read as
/// Latin-1.
pub fn percent_decode(encoded: &str) -> String {
    if !encoded.contains('%') {
        return encoded.to_owned();
    }
    let bytes: Vec<u8> = percent_encoding::percent_decode_str(encoded).collect();
    text::decode(&bytes).into_owned()
}

/// Resolves `reference` against `base` (§5.2.2), which may itself be relative. Any `.` and `..`
/// parts are kept.
pub fn join(base: &str, reference: &str) -> String {
    if scheme(reference).is_some() {
        return reference.to_owned();
    }

    // In `http://host/a/b?q`, the origin is `http://host`, the folder `/a/` and the name `b`.
    let scheme = scheme(base).unwrap_or_default();
    let base_without_query = without_query(base);
    let authority_length = authority_length(&base_without_query[scheme.len()..]);
    let (origin, path) = base_without_query.split_at(scheme.len() + authority_length);
    let name_start = path.rfind('/').map_or(0, |slash| slash + 1);
    let (folder, name) = path.split_at(name_start);

    let is_bare_host = authority_length > 0 && path.is_empty();
    let is_folder_without_slash = is_bare_host || matches!(name, "." | "..");

    match reference.as_bytes() {
        [] | [b'#', ..] => base.to_owned(),
        [b'?', ..] => [base_without_query, reference].concat(),
        [b'/', b'/', ..] => [scheme, reference].concat(),
        [b'/', ..] => [origin, reference].concat(),
        _ if is_folder_without_slash => [base_without_query, "/", reference].concat(),
        _ => [origin, folder, reference].concat(),
    }
}

/// Whether the reference depends on the folder of its base, and so can name a file of the title.
pub fn is_relative(reference: &str) -> bool {
    scheme(reference).is_none() && !reference.starts_with(['/', '\\'])
}

/// The URL up to its query or fragment.
pub fn without_query(url: &str) -> &str {
    url.find(['?', '#']).map_or(url, |end| &url[..end])
}

/// The URL up to and including the last `/` of its path, or an empty string.
pub fn folder(url: &str) -> &str {
    without_query(url).rfind('/').map_or("", |slash| &url[..=slash])
}

/// The query with its `?`, or an empty string.
pub fn query(url: &str) -> &str {
    let rest = &url[without_query(url).len()..];
    rest.find('#').map_or(rest, |end| &rest[..end])
}

/// The percent-decoded value of the first query parameter called `name`.
pub fn query_parameter(url: &str, name: &str) -> Option<String> {
    let mut pairs = query(url).split(['?', '&']);
    let value = pairs.find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='))?;
    Some(percent_decode(value))
}

/// Resolves the relative `path` against the folder of the file `from`, and removes `.` and `..`
/// parts (§5.2.4). Empty parts are kept, as they are in a player's request. `None` if the path goes
/// above the top folder.
pub fn walk(from: &str, path: &str) -> Option<String> {
    let mut parts: Vec<&str> = from.split('/').collect();
    parts.pop();
    for part in path.split('/') {
        match part {
            "." => {}
            ".." => {
                parts.pop()?;
            }
            _ => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

/// The scheme with its colon (§3.1).
fn scheme(url: &str) -> Option<&str> {
    let end = url.find(|c: char| !c.is_ascii_alphanumeric() && !matches!(c, '+' | '-' | '.'))?;
    let starts_with_letter = url.starts_with(|c: char| c.is_ascii_alphabetic());
    let ends_with_colon = url[end..].starts_with(':');
    (starts_with_letter && ends_with_colon).then(|| &url[..=end])
}

/// The length of the `//host:port` at the start of `after_scheme`, or 0 if there is none.
fn authority_length(after_scheme: &str) -> usize {
    match after_scheme.strip_prefix("//") {
        Some(rest) => "//".len() + rest.find('/').unwrap_or(rest.len()),
        None => 0,
    }
}
