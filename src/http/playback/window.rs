//! `/window`: several segments of a track in one request.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Path, Query, State};
use axum::http::header::{ACCEPT_RANGES, CACHE_CONTROL, CONTENT_RANGE, IF_RANGE};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::Response;
use serde::Deserialize;

use super::content::{self, Representation, header};
use super::mime;
use super::segments::{find_track, list_in_range_header, parse_list};
use super::window_body::{self, Framing};
use crate::catalog::{Title, Track, offload};
use crate::http::access::Access;
use crate::http::conditions::{Validators, etag};
use crate::http::openapi::Binary;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::transport::Connection;
use crate::http::url::flag;
use crate::origin::Origin;
use crate::read::{Extents, ReadPlan};

/// About how much memory each segment of a request takes while the request is being planned.
const PLANNING_BYTES_PER_SEGMENT: usize = 512;

/// `Stripecast-Plan` stops after this many segments, to stay within what proxies allow a header.
const MAX_PLAN_HEADER_READS: usize = 256;

/// The query of `/window`.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct WindowQuery {
    /// Like `4-6`, `0,3,6-8` or `4-`. The header `Range: segments=4-6` may stand in for it.
    segments: Option<String>,
    /// Puts the init segment first, and again wherever it changes.
    #[serde(default, deserialize_with = "flag")]
    init: bool,
    /// `tar` keeps the segments apart.
    format: Option<String>,
    /// Answers 409 unless one round is enough for each batch.
    #[serde(default, deserialize_with = "flag")]
    strict: bool,
}

/// Get several segments
///
/// They are read in parallel, and joined in the order asked.
#[utoipa::path(
    method(get, head), path = "/window/{title}/{track}", tag = "viewers",
    params(("title" = String, Path), ("track" = String, Path), WindowQuery),
    responses(
        (status = 200, description = "The segments, joined or as an archive.", content((Binary = "*/*"), (Binary = "application/x-tar"))),
        (status = 206, description = "A run of segments, or a range of bytes.", content((Binary = "*/*"), (Binary = "application/x-tar"))),
        (status = 304, description = "It has not changed."),
    ),
)]
pub async fn window(
    State(server): State<Arc<Server>>,
    access: Access,
    Opened(origin): Opened,
    Path((name, track_id)): Path<(String, String)>,
    Query(query): Query<WindowQuery>,
    Extension(connection): Extension<Arc<Connection>>,
    request: Head,
) -> Result<Response, Problem> {
    let title = access.find_title(&origin, &name).await?;
    let (track_index, track) = find_track(&title, &track_id)?;
    let mut range_list = list_in_range_header(&request.headers, track)?;
    if range_list.is_some() && query.segments.is_some() {
        return Err(Problem::bad_request("give either ?segments= or Range: segments=, not both"));
    }
    let has_range_header = range_list.is_some();
    let framing = query.framing()?;
    let plan_list = async |list: Option<&str>| {
        let segments = parse_list(list, track)?;
        plan_window(&origin, title.clone(), track_index, segments, framing, query.strict).await
    };

    let mut planned = plan_list(range_list.as_deref().or(query.segments.as_deref())).await;
    if let Some(validator) = request.headers.get(IF_RANGE).filter(|_| has_range_header) {
        // The client's ETag may be that of this run, or that of the whole track. If it is neither,
        // the range is ignored and the whole track is sent (RFC 9110, section 13.1.5).
        let is_current = |window: &Result<PlannedWindow, Problem>| {
            window.as_ref().is_ok_and(|window| {
                let current = Validators { etag: etag(window.digest), modified: title.modified };
                current.match_if_range(validator)
            })
        };
        if !is_current(&planned) {
            let whole_track = plan_list(Some(&format!("{}-", track.first))).await;
            if !is_current(&whole_track) {
                planned = whole_track;
                range_list = None;
            }
        }
    }
    let PlannedWindow { first, last, plan, mut extents, digest } = planned?;

    let content_type = match track.segment(first) {
        Some(segment) if !framing.as_tar => mime::of(segment.span.path.as_str()),
        _ => HeaderValue::from_static("application/x-tar"),
    };
    let cache_control = server.caching.for_window(&title, track);
    let representation = Representation {
        len: extents.len(),
        digest,
        modified: title.modified,
        content_type,
        cache_control,
        encoding: None,
    };
    let (mut response, range) = representation.answer(&request)?;

    if range_list.is_some() && response.status() == StatusCode::OK {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        let content_range = format!("segments {first}-{last}/{}", track.numbers().end);
        response.headers_mut().insert(CONTENT_RANGE, header(content_range));
    }
    if has_range_header {
        // A cache that does not know the unit would give this reply to requests for other runs.
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    response.headers_mut().insert(ACCEPT_RANGES, HeaderValue::from_static("bytes, segments"));
    add_plan_headers(response.headers_mut(), &origin, &title, track, &plan);

    if let Some(range) = range {
        server.metrics.observe_plan(&plan);
        extents.narrow(&range);
        let content = origin.reader.stream(&title, extents, Some(plan)).await?;
        *response.body_mut() = content::body(content, range.end - range.start, connection);
    }
    Ok(response)
}

impl WindowQuery {
    fn framing(&self) -> Result<Framing, Problem> {
        let as_tar = match self.format.as_deref() {
            None | Some("raw") => false,
            Some("tar") => true,
            Some(other) => {
                let detail = format!("there is no format {other:?}; use tar, or leave it out");
                return Err(Problem::bad_request(detail));
            }
        };
        Ok(Framing { with_init: self.init, as_tar })
    }
}

/// A window's body, and where each of its segments is to be read from.
struct PlannedWindow {
    /// The numbers of the first and the last segment that were asked for.
    first: u64,
    last: u64,
    plan: ReadPlan,
    extents: Extents,
    /// A hash of the body, for its ETag.
    digest: [u8; 16],
}

/// Plans the reads and lays out the body, on another thread if there are many segments.
async fn plan_window(
    origin: &Origin,
    title: Arc<Title>,
    track_index: usize,
    segments: Vec<u64>,
    framing: Framing,
    strict: bool,
) -> Result<PlannedWindow, Problem> {
    let _memory = origin.reader.reserve(segments.len() * PLANNING_BYTES_PER_SEGMENT).await?;
    let roster = origin.catalog.peek().roster.clone();
    let up = origin.catalog.fleet.up();
    let planned = offload(segments.len(), move || {
        let track = &title.tracks[track_index];
        let plan = ReadPlan::new(&roster, (&title, track), &segments, up, strict)?;
        let k = roster.layout.params().k();
        let extents = window_body::extents(&title, track, &segments, k, framing);
        let first = segments[0];
        let last = segments[segments.len() - 1];
        Ok(PlannedWindow { first, last, plan, digest: extents.digest(), extents })
    });
    planned.await
}

/// Adds the `Stripecast-*` headers, which show how the window is read.
fn add_plan_headers(
    headers: &mut HeaderMap,
    origin: &Origin,
    title: &Title,
    track: &Track,
    plan: &ReadPlan,
) {
    let mut sources = Vec::new();
    for (number, read) in plan.segments(1).take(MAX_PLAN_HEADER_READS) {
        let pieces = track.segment(number).map(|segment| title.pieces_of(segment));
        if pieces.unwrap_or_default().iter().all(|piece| origin.reader.is_cached(title, piece)) {
            sources.push(format!("{number}=cache"));
        } else if read.rebuilds.contains(&number) {
            sources.push(format!("{number}=parity"));
        } else {
            sources.push(format!("{number}={}", read.backend));
        }
    }
    headers.insert("stripecast-retriever", HeaderValue::from_static(plan.retriever.as_str()));
    headers.insert("stripecast-rounds", plan.rounds.into());
    headers.insert("stripecast-plan", header(sources.join(", ")));
}
