//! Dates in headers (RFC 9110, section 5.6.7).

use std::cell::RefCell;

use axum::http::header::{DATE, LAST_MODIFIED};
use axum::http::{HeaderMap, HeaderName, HeaderValue};

use crate::catalog::Date;

/// How many formatted dates each thread keeps.
const KEPT_DATES: usize = 64;

thread_local! {
    /// Dates that were formatted lately, so that a hot file's is not formatted for each response.
    static FORMATTED: RefCell<[Option<(Date, HeaderValue)>; KEPT_DATES]> =
        const { RefCell::new([const { None }; KEPT_DATES]) };
}

/// Adds `Last-Modified`, which must not be later than the reply's `Date` (section 8.8.2.1).
///
/// This sets `Date` as well, because hyper's may be from before the request was handled.
pub fn add_last_modified(headers: &mut HeaderMap, modified: Date, now: Date) {
    headers.insert(DATE, format(now));
    headers.insert(LAST_MODIFIED, format(modified.min(now)));
}

/// The date in the header called `name`. `None` unless there is exactly one, and it is valid.
pub fn date_in(headers: &HeaderMap, name: HeaderName) -> Option<Date> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (Some(value), None) => parse(value),
        _ => None,
    }
}

/// Reads a date in any of the three forms that HTTP has had.
pub fn parse(value: &HeaderValue) -> Option<Date> {
    httpdate::parse_http_date(value.to_str().ok()?).ok().map(Date::from)
}

/// Writes a date as HTTP does.
pub fn format(date: Date) -> HeaderValue {
    FORMATTED.with_borrow_mut(|formatted| {
        let slot = &mut formatted[date.seconds() as usize % KEPT_DATES];
        if let Some((kept, value)) = slot
            && *kept == date
        {
            return value.clone();
        }

        let text = httpdate::fmt_http_date(date.into());
        let value = HeaderValue::try_from(text).expect("the text is printable ASCII");
        *slot = Some((date, value.clone()));
        value
    })
}

#[test]
fn last_modified_is_never_later_than_the_date_of_the_reply() {
    let now = parse(&HeaderValue::from_static("Sun, 06 Nov 1994 08:49:37 GMT")).expect("a date");
    let mut headers = HeaderMap::new();
    add_last_modified(&mut headers, now.plus(5), now);
    assert_eq!(headers[LAST_MODIFIED], "Sun, 06 Nov 1994 08:49:37 GMT");

    // These two dates are kept in the same slot.
    add_last_modified(&mut headers, now, now.plus(KEPT_DATES as u32));
    assert_eq!(headers[LAST_MODIFIED], "Sun, 06 Nov 1994 08:49:37 GMT");
    assert_eq!(headers[DATE], "Sun, 06 Nov 1994 08:50:41 GMT");
}
