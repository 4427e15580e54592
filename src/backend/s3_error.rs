//! What an S3 service means by an error response.

use reqwest::StatusCode;

use super::client::is_temporary_status;
use super::interface::Error;

/// The most characters of each part of a response that are kept for messages.
const MAX_TEXT_CHARS: usize = 300;

/// The codes of errors that pass, which services send with statuses that do not say so.
const TEMPORARY_CODES: [&str; 9] = [
    "SlowDown",
    "InternalError",
    "RequestTimeout",
    "OperationAborted",
    "ConditionalRequestConflict",
    "IncompleteBody",
    "Throttling",
    "ThrottlingException",
    "RequestLimitExceeded",
];

/// The error for a response with this `status` and `body`. `region` is the bucket's region, if a
/// header gave it.
pub fn from_response(status: StatusCode, region: Option<&str>, body: &str) -> Error {
    let code = element(body, "Code").unwrap_or_default();
    if status == StatusCode::NOT_FOUND && code != "NoSuchBucket" {
        return Error::Missing;
    }

    let mut text =
        if code.is_empty() { status.to_string() } else { format!("{} {code}", status.as_u16()) };
    if let Some(message) = element(body, "Message").filter(|message| *message != code) {
        text += &format!(": {}", message.trim_end_matches('.'));
    }

    let is_internal = status.is_server_error()
        && !matches!(status, StatusCode::NOT_IMPLEMENTED | StatusCode::INSUFFICIENT_STORAGE);
    if is_internal || is_temporary_status(status) || TEMPORARY_CODES.contains(&code.as_str()) {
        return Error::Temporary(text);
    }

    let is_elsewhere = status.is_redirection() || code == "AuthorizationHeaderMalformed";
    let region = region.map(printable).or_else(|| element(body, "Region"));
    let remedy = match (region, code.as_str()) {
        (Some(region), _) if is_elsewhere => {
            &format!("the bucket is in the region {region}, so set its region and endpoint to that")
        }
        _ if status.is_redirection() => {
            "the bucket redirects to another region or endpoint, so set those for this backend"
        }
        (_, "NoSuchBucket") => "create the bucket, or correct its name",
        (_, "RequestTimeTooSkewed") => "set this machine's clock",
        (_, "InvalidAccessKeyId" | "SignatureDoesNotMatch") => "check this backend's keys",
        _ => return Error::Refused(text),
    };
    Error::Refused(format!("{text}; {remedy}"))
}

/// The text of the first element called `name`. A proxy may answer with anything, and a long body
/// is cut short, so this does not need well-formed XML.
fn element(body: &str, name: &str) -> Option<String> {
    let (_, rest) = body.split_once(&format!("<{name}>"))?;
    let (escaped, _) = rest.split_once(&format!("</{name}>"))?;
    let text = quick_xml::escape::unescape(escaped).unwrap_or(escaped.into());
    Some(printable(text.trim())).filter(|text| !text.is_empty())
}

/// The start of `text`, made safe to print on one line.
pub fn printable(text: &str) -> String {
    text.chars().take(MAX_TEXT_CHARS).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

#[test]
fn errors_carry_the_code_of_the_service() {
    let error = |status, region, code| {
        let body = format!("<Error><Code>{code}</Code><Message>It&apos;s\nso.</Message></Error>");
        from_response(StatusCode::from_u16(status).unwrap(), region, &body)
    };
    assert_eq!(error(404, None, "NoSuchKey"), Error::Missing);
    assert_eq!(error(403, None, "Frozen"), Error::Refused("403 Frozen: It's so".into()));
    assert!(matches!(error(404, None, "NoSuchBucket"), Error::Refused(_)));
    assert!(error(301, Some("south-2"), "PermanentRedirect").to_string().contains("south-2"));
    for (status, code) in [(503, "SlowDown"), (500, ""), (400, "RequestTimeout"), (429, "")] {
        assert!(matches!(error(status, None, code), Error::Temporary(_)), "{status}");
    }
}
