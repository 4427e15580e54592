//! Refusing a body whose headers say that it is something other than a whole, plain file.
//!
//! To ignore such a header would be to store other bytes than the client meant.

use axum::http::header::{CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_TYPE, TRANSFER_ENCODING};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, StatusCode, Version};

use crate::http::problem::Problem;

/// Headers which say that the body is only a part of the file. The first is standard (RFC 9110,
/// section 14.5), and the others are from WebDAV servers and from resumable uploads.
const PARTIAL_UPLOAD_HEADERS: [&str; 3] = ["content-range", "x-update-range", "upload-offset"];

/// Headers with which an S3 client says that the file is elsewhere, or is framed in signed chunks.
const S3_HEADERS: [&str; 2] = ["x-amz-copy-source", "x-amz-decoded-content-length"];

/// Checks that the headers describe a whole file, sent as it is.
pub fn require_plain_body(headers: &HeaderMap) -> Result<(), Problem> {
    if let Some(name) = PARTIAL_UPLOAD_HEADERS.iter().find(|&&name| headers.contains_key(name)) {
        let detail =
            format!("an upload cannot be resumed or patched; send all of it, without {name}");
        return Err(Problem::bad_request(detail));
    }
    if let Some(name) = S3_HEADERS.iter().find(|&&name| headers.contains_key(name)) {
        let detail = format!("this is not an S3 server; send the file itself, without {name}");
        return Err(Problem::bad_request(detail));
    }

    // hyper undoes the chunking, and passes on whatever coding lies under it.
    if has_other_value(headers, TRANSFER_ENCODING.as_str(), &["chunked", "identity"]) {
        let detail = "the only Transfer-Encoding that is understood is chunked; send the body without any other";
        return Err(Problem::new(StatusCode::NOT_IMPLEMENTED, detail));
    }
    if has_other_value(headers, CONTENT_ENCODING.as_str(), &["identity"])
        || has_other_value(headers, "content-transfer-encoding", &["binary", "8bit", "7bit"])
    {
        let detail =
            "the body is compressed or encoded; send it as it is, without Content-Encoding";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }

    let content_type = headers.get(CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
    if content_type.is_some_and(|content_type| content_type.starts_with(b"multipart/")) {
        let detail = "the body is a multipart form; send the file alone, as `curl -T FILE` does";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    Ok(())
}

/// Refuses an upload over HTTP/1 that has neither a length nor chunks. Its body would count as
/// empty, although a client such as ffmpeg with `-chunked_post 0` goes on to send one.
pub fn require_length(head: &Head) -> Result<(), Problem> {
    let is_framed = head.version > Version::HTTP_11
        || head.headers.contains_key(CONTENT_LENGTH)
        || head.headers.contains_key(TRANSFER_ENCODING);
    if is_framed {
        return Ok(());
    }
    let detail = "the upload does not say where its body ends; send Content-Length, or chunks";
    Err(Problem::new(StatusCode::LENGTH_REQUIRED, detail))
}

/// Whether the comma-separated lists in the headers called `name` have a value that is not `allowed`.
fn has_other_value(headers: &HeaderMap, name: &str, allowed: &[&str]) -> bool {
    let lists = headers.get_all(name).into_iter();
    let values = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b','));
    let mut values = values.map(<[u8]>::trim_ascii).filter(|value| !value.is_empty());
    values
        .any(|value| !allowed.iter().any(|allowed| value.eq_ignore_ascii_case(allowed.as_bytes())))
}
