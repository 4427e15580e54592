//! Choosing whether a reply is compressed (RFC 9110, section 12.5.3). No I/O.

use axum::http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, RANGE};
use axum::http::{HeaderMap, HeaderValue};

use crate::read::MAX_GZIP_INPUT_BYTES;

/// A shorter text would gain less than gzip's own header and the reply's extra headers cost.
const MIN_GZIP_INPUT_BYTES: u64 = 128;

/// The form in which a body is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encoding {
    Identity,
    Gzip,
}

impl Encoding {
    /// The encoding of a text for a request with these `headers`. A text whose `len` is not known
    /// is compressed as it is sent, so it may have any length.
    pub fn for_text(headers: &HeaderMap, len: Option<u64>) -> Self {
        let is_worthwhile = |len| (MIN_GZIP_INPUT_BYTES..=MAX_GZIP_INPUT_BYTES).contains(&len);
        // Manifests give byte ranges of the plain file, and a part of a gzip stream is of no use.
        if prefers_gzip(headers) && len.is_none_or(is_worthwhile) && !headers.contains_key(RANGE) {
            Self::Gzip
        } else {
            Self::Identity
        }
    }

    /// Says in a reply's `headers` that its body has this encoding.
    pub fn add_header(self, headers: &mut HeaderMap) {
        if self == Self::Gzip {
            headers.insert(CONTENT_ENCODING, const { HeaderValue::from_static("gzip") });
        }
    }
}

/// Whether Accept-Encoding allows gzip, and does not rank plain bytes above it.
fn prefers_gzip(headers: &HeaderMap) -> bool {
    let mut gzip = None;
    let mut identity = None;
    let mut others = None;

    let lists = headers.get_all(ACCEPT_ENCODING).into_iter().filter_map(|list| list.to_str().ok());
    for item in lists.flat_map(|list| list.split(',')) {
        let (name, parameter) = item.split_once(';').unwrap_or((item, ""));
        let is = |known: &str| name.trim_ascii().eq_ignore_ascii_case(known);
        if is("gzip") || is("x-gzip") {
            gzip = Some(weight(parameter));
        } else if is("identity") {
            identity = Some(weight(parameter));
        } else if is("*") {
            others = Some(weight(parameter));
        }
    }

    let gzip = gzip.or(others).unwrap_or(0.0);
    gzip > 0.0 && gzip >= identity.or(others).unwrap_or(0.0)
}

/// The weight in a parameter like `q=0.5`. One that cannot be read counts as a refusal.
fn weight(parameter: &str) -> f32 {
    if parameter.trim_ascii().is_empty() {
        return 1.0;
    }
    match parameter.split_once('=') {
        Some((name, number)) if name.trim_ascii().eq_ignore_ascii_case("q") => {
            let number = number.trim_ascii().parse().ok();
            number.filter(|number| (0.0..=1.0).contains(number)).unwrap_or(0.0)
        }
        _ => 0.0,
    }
}

#[test]
fn gzip_is_sent_only_to_a_client_that_takes_it() {
    for (lists, expected) in [
        (&[][..], false),
        (&[""], false),
        (&["gzip"], true),
        (&["deflate, GZip , br"], true),
        (&["x-gzip"], true),
        (&["br", "gzip;q=0.001"], true),
        (&["br, zstd, notgzip"], false),
        (&["gzip;q=0"], false),
        (&["gzip ; Q=0.000, br"], false),
        (&["gzip;q=many"], false),
        (&["gzip;q=NaN"], false),
        (&["*"], true),
        (&["*;q=0"], false),
        (&["*, gzip;q=0"], false),
        (&["*;q=0, gzip"], true),
        (&["identity"], false),
        (&["identity, gzip"], true),
        (&["identity, gzip;q=0.5"], false),
        (&["identity;q=0.2, gzip;q=0.5"], true),
    ] {
        let headers = lists.iter().map(|list| (ACCEPT_ENCODING, HeaderValue::from_static(list)));
        assert_eq!(prefers_gzip(&headers.collect()), expected, "{lists:?}");
    }
}
