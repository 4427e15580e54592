//! Conditional and range requests (RFC 9110, sections 13 and 14). No I/O.

use std::ops::Range;

use axum::http::header::{
    IF_MATCH, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, IF_UNMODIFIED_SINCE, RANGE,
};
use axum::http::{HeaderMap, HeaderName, HeaderValue, Method};
use http_range_header::{SyntacticallyCorrectRange as Spec, parse_range_header};

use super::dates::{self, date_in};
use crate::catalog::Date;
use crate::write::{Digest, Precondition, Versions};

/// What a request's conditions and Range header ask for.
#[derive(Debug, PartialEq, Eq)]
pub enum Selection {
    Whole,
    /// These bytes, of which there is at least one.
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    /// The range is outside the content.
    Unsatisfiable,
}

/// What tells one version of some content from the others.
pub struct Validators {
    pub etag: HeaderValue,
    /// The stored date. After fast changes it is later than the `Last-Modified` that was sent, and
    /// conditions on that then count the content as changed. A store in format 1 has no dates.
    pub modified: Option<Date>,
}

impl Validators {
    /// Whether the value of an If-Range header names this version. A date must match exactly.
    pub fn match_if_range(&self, value: &HeaderValue) -> bool {
        *value == self.etag || self.modified.is_some_and(|date| dates::parse(value) == Some(date))
    }

    /// Whether the content is newer than the date in the header `name`, if both have a date.
    fn is_newer_than(&self, headers: &HeaderMap, name: HeaderName) -> Option<bool> {
        Some(self.modified? > date_in(headers, name)?)
    }
}

/// Evaluates a request against content of `len` bytes, in the order of section 13.2.2. A condition
/// on a date counts only if the request lacks the corresponding condition on an ETag.
pub fn select(method: &Method, headers: &HeaderMap, current: &Validators, len: u64) -> Selection {
    let etag = current.etag.as_bytes();
    let is_expected_version = if headers.contains_key(IF_MATCH) {
        tags(headers, IF_MATCH).any(|tag| tag == b"*" || tag == etag)
    } else {
        current.is_newer_than(headers, IF_UNMODIFIED_SINCE) != Some(true)
    };
    if !is_expected_version {
        return Selection::PreconditionFailed;
    }

    let client_has_it = if headers.contains_key(IF_NONE_MATCH) {
        tags(headers, IF_NONE_MATCH).any(|tag| tag == b"*" || without_weak_prefix(tag) == etag)
    } else {
        current.is_newer_than(headers, IF_MODIFIED_SINCE) == Some(false)
    };
    if client_has_it {
        return Selection::NotModified;
    }

    let range_applies = method == Method::GET
        && headers.get(IF_RANGE).is_none_or(|value| current.match_if_range(value));
    match headers.get(RANGE).and_then(|range| range.to_str().ok()) {
        Some(range) if range_applies => select_range(range, len),
        _ => Selection::Whole,
    }
}

fn select_range(header: &str, len: u64) -> Selection {
    let Ok(ranges) = parse_range_header(header) else {
        return Selection::Whole;
    };
    let mut satisfiable = ranges.into_ranges().into_iter().filter_map(|spec| match spec {
        Spec::FromStart(first) => (first < len).then_some(first..len),
        Spec::Indexed(first, last) => (first < len).then(|| first..len.min(last.saturating_add(1))),
        Spec::FromLast(count) => (count > 0).then(|| len.saturating_sub(count)..len),
    });
    match (satisfiable.next(), satisfiable.next()) {
        (None, _) => Selection::Unsatisfiable,
        (Some(range), None) if !range.is_empty() => Selection::Part(range),
        // A server may ignore Range (section 14.2), and no player asks for several ranges.
        _ => Selection::Whole,
    }
}

/// The ETag for a digest: its hex digits, between quotes.
pub fn etag(digest: Digest) -> HeaderValue {
    fill_etag(digest, *b"\"................................\"")
}

/// The ETag for the compressed form of what has this digest. The bytes differ, so the tag must too.
pub fn gzip_etag(digest: Digest) -> HeaderValue {
    fill_etag(digest, *b"\"................................-gzip\"")
}

/// Writes a digest over the dots of `text`. Every hot request needs this, so it avoids `format!`.
fn fill_etag<const LEN: usize>(digest: Digest, mut text: [u8; LEN]) -> HeaderValue {
    const HEX_DIGITS: &[u8; 16] = b"0123456789abcdef";
    for (index, byte) in digest.into_iter().enumerate() {
        text[1 + 2 * index] = HEX_DIGITS[usize::from(byte >> 4)];
        text[2 + 2 * index] = HEX_DIGITS[usize::from(byte & 0xf)];
    }
    HeaderValue::from_bytes(&text).expect("the text is printable ASCII")
}

/// The digest that a strong ETag of ours stands for, in either form. `None` for any other tag.
pub fn digest_of(tag: &[u8]) -> Option<Digest> {
    let hex = str::from_utf8(tag.get(1..33)?).ok()?;
    let digest = u128::from_str_radix(hex, 16).ok()?.to_be_bytes();
    (etag(digest) == tag || gzip_etag(digest) == tag).then_some(digest)
}

/// What the conditions of a request to change something ask for.
pub fn precondition(headers: &HeaderMap) -> Precondition {
    // Only If-None-Match compares weakly (section 13.1.2).
    let weak_tags = tags(headers, IF_NONE_MATCH).map(without_weak_prefix);
    Precondition {
        is: versions(tags(headers, IF_MATCH).collect()),
        is_not: versions(weak_tags.collect()),
        unmodified_since: date_in(headers, IF_UNMODIFIED_SINCE),
    }
}

fn versions(tags: Vec<&[u8]>) -> Option<Versions> {
    if tags.is_empty() {
        None
    } else if tags.contains(&b"*".as_slice()) {
        Some(Versions::Any)
    } else {
        Some(Versions::OneOf(tags.into_iter().filter_map(digest_of).collect()))
    }
}

fn without_weak_prefix(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

/// The entity tags in every header called `name`.
fn tags(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lists = headers.get_all(name).into_iter();
    lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
}

#[test]
fn requests_select_what_the_rfc_says() {
    use Selection::*;
    const BEFORE: &str = "Sun, 06 Nov 1994 08:49:36 GMT";
    const SAME: &str = "Sun, 06 Nov 1994 08:49:37 GMT";
    const AFTER: &str = "Sun, 06 Nov 1994 08:49:38 GMT";
    let current = Validators {
        etag: HeaderValue::from_static("\"e\""),
        modified: dates::parse(&HeaderValue::from_static(SAME)),
    };

    for (headers, expected) in [
        (&[("range", "bytes=0-1")][..], Part(0..2)),
        (&[("range", "bytes=0-")], Part(0..100)),
        (&[("range", "BYTES=90-99999999999999999999999")], Part(90..100)),
        (&[("range", "bytes=-500")], Part(0..100)),
        (&[("range", "bytes=100-")], Unsatisfiable),
        (&[("range", "bytes=-0")], Unsatisfiable),
        (&[("range", "bytes=200-, 5-5")], Part(5..6)),
        (&[("range", "bytes=0-1,5-6")], Whole),
        (&[("range", "bytes=5-1")], Whole),
        (&[("range", "pages=1-2")], Whole),
        (&[("range", "bytes=0-1"), ("if-range", "\"e\"")], Part(0..2)),
        (&[("range", "bytes=0-1"), ("if-range", "W/\"e\"")], Whole),
        (&[("range", "bytes=200-"), ("if-none-match", "\"x\", W/\"e\"")], NotModified),
        (&[("if-none-match", "\"x\"")], Whole),
        (&[("if-match", "W/\"e\"")], PreconditionFailed),
        (&[("if-modified-since", BEFORE)], Whole),
        (&[("if-modified-since", SAME)], NotModified),
        (&[("if-modified-since", AFTER)], NotModified),
        (&[("if-modified-since", "Sunday, 06-Nov-94 08:49:37 GMT")], NotModified),
        (&[("if-modified-since", "Sun Nov  6 08:49:37 1994")], NotModified),
        (&[("if-modified-since", "yesterday")], Whole),
        (&[("if-modified-since", SAME), ("if-modified-since", SAME)], Whole),
        (&[("if-modified-since", SAME), ("if-none-match", "\"x\"")], Whole),
        (&[("if-modified-since", BEFORE), ("if-none-match", "\"e\"")], NotModified),
        (&[("if-unmodified-since", BEFORE)], PreconditionFailed),
        (&[("if-unmodified-since", SAME)], Whole),
        (&[("if-unmodified-since", "yesterday")], Whole),
        (&[("if-unmodified-since", BEFORE), ("if-match", "\"e\"")], Whole),
        (&[("if-unmodified-since", BEFORE), ("if-none-match", "\"e\"")], PreconditionFailed),
        (&[("range", "bytes=0-1"), ("if-range", SAME)], Part(0..2)),
        (&[("range", "bytes=0-1"), ("if-range", BEFORE)], Whole),
        (&[("range", "bytes=0-1"), ("if-range", AFTER)], Whole),
    ] {
        let map =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        assert_eq!(select(&Method::GET, &map.collect(), &current, 100), expected, "{headers:?}");
    }
}
