//! Finding the track and the segments that a request names.

use axum::http::HeaderMap;
use axum::http::header::RANGE;

use crate::catalog::{Title, Track};
use crate::ecbc::list::{List, ListError};
use crate::http::problem::Problem;

/// The most track ids that the error for an unknown track lists.
const MAX_LISTED_TRACKS: usize = 20;

/// The track called `id` and its index in the title, or a 404 that lists the tracks.
pub fn find_track<'a>(title: &'a Title, id: &str) -> Result<(usize, &'a Track), Problem> {
    title.track(id).ok_or_else(|| {
        let listed = title.tracks.iter().take(MAX_LISTED_TRACKS);
        let ids: Vec<&str> = listed.map(|track| track.id.as_str()).collect();
        let ids = if ids.is_empty() { "none".into() } else { ids.join(", ") };
        Problem::not_found(format!("{:?} has no track {id:?}; it has {ids}", title.name.as_str()))
    })
}

/// The numbers in a LIST of a track's segments, such as `0,3,6-8`. There is always at least one.
pub fn parse_list(list: Option<&str>, track: &Track) -> Result<Vec<u64>, Problem> {
    let Some(list) = list else {
        let detail = "say which segments, as in ?segments=4-6; if you sent the header `Range: \
                      segments=`, a proxy or a cache on the way may have dropped it";
        return Err(Problem::bad_request(detail));
    };
    let numbers = list.parse().and_then(|list: List| list.within(track.numbers()));
    numbers.map_err(|error| {
        let detail = format!("segments: {error}");
        match error {
            ListError::OutOfRange { .. } => {
                Problem::unsatisfiable("segments", track.numbers().end, detail)
            }
            _ => Problem::bad_request(detail),
        }
    })
}

/// The run in a `Range: segments=…` header, written as a LIST. `None` if there is no such header.
pub fn list_in_range_header(headers: &HeaderMap, track: &Track) -> Result<Option<String>, Problem> {
    let range = headers.get(RANGE).and_then(|range| range.to_str().ok()?.split_once('='));
    let Some((_, run)) = range.filter(|(unit, _)| unit.eq_ignore_ascii_case("segments")) else {
        return Ok(None);
    };
    if run.contains(',') {
        let detail = "Range takes one run, as in segments=4-6; use ?segments= for several";
        return Err(Problem::bad_request(detail));
    }

    // As with bytes, `-3` means the last three.
    if let Some(count) = run.strip_prefix('-').and_then(|count| count.parse().ok()) {
        let first = track.numbers().end.saturating_sub(count).max(track.first);
        return Ok(Some(format!("{first}-")));
    }
    Ok(Some(run.into()))
}
