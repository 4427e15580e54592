//! `/window` and `/plan`: several segments of a track in one request.

use std::sync::Arc;

use axum::extract::{Path, Query, State};
use axum::http::header::{ACCEPT_RANGES, CACHE_CONTROL, CONTENT_RANGE, RANGE};
use axum::http::request::Parts as Head;
use axum::http::{HeaderName, HeaderValue, StatusCode};
use axum::response::Response;
use axum::{Extension, Json};
use bytes::Bytes;
use serde::{Deserialize, Deserializer, de};

use super::content::{self, Representation, header};
use super::link::Link;
use super::{Origin, Problem, Store, mime};
use crate::catalog::{Title, Track, offload};
use crate::ecbc::BackendSet;
use crate::ecbc::list::{List, ListError};
use crate::manifest::Span;
use crate::read::{BatchPosition, Part, Parts, ReadPlan};

const TAR_BLOCK: usize = 512;
static ZEROS: [u8; 2 * TAR_BLOCK] = [0; 2 * TAR_BLOCK];

/// About the memory that a segment of a request takes while its parts are being listed.
const BYTES_PER_SEGMENT: usize = 512;

/// `Stripecast-Plan` stops after this many segments, to stay within what proxies allow a header.
const MAX_PLAN_HEADER_READS: usize = 256;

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

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PlanQuery {
    /// Like `4-6`, `0,3,6-8` or `4-`.
    #[param(required = true)]
    segments: Option<String>,
    /// Backends to suppose down, besides those that are.
    down: Option<String>,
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
    responses((status = 200, description = "The segments."), (status = 206, description = "A run of segments, or a range of bytes.")),
)]
pub async fn window(
    State(origin): State<Arc<Origin>>,
    store: Store,
    Path((name, id)): Path<(String, String)>,
    Query(query): Query<WindowQuery>,
    Extension(link): Extension<Arc<Link>>,
    request: Head,
) -> Result<Response, Problem> {
    let title = store.title(&name)?;
    let (position, track) = track(&title, &id)?;
    let run = segment_range(&request, track)?;
    if run.is_some() && query.segments.is_some() {
        return Err(Problem::bad_request("give either ?segments= or Range: segments=, not both"));
    }
    let segments = segments(run.as_deref().or(query.segments.as_deref()), track)?;
    let tar = match query.format.as_deref() {
        None | Some("raw") => false,
        Some("tar") => true,
        Some(other) => {
            return Err(Problem::bad_request(format!(
                "there is no format {other:?}; use tar, or leave it out"
            )));
        }
    };
    let (first, last) = (segments[0], segments[segments.len() - 1]);

    let charge = store.reader.reserve(segments.len() * BYTES_PER_SEGMENT).await?;
    let (catalog, shared) = (store.reader.catalog.clone(), title.clone());
    let prepare = offload(segments.len(), move || {
        let (roster, track) = (catalog.peek().roster.clone(), &shared.tracks[position]);
        let plan =
            ReadPlan::new(&roster, (&shared, track), &segments, catalog.fleet.up(), query.strict)?;
        let parts = assemble(
            (&shared, track),
            segments.chunks(roster.layout.params().k()),
            query.init,
            tar,
        );
        Ok::<_, Problem>((plan, parts.digest(), parts))
    });
    let (plan, digest, mut parts) = prepare.await?;
    drop(charge);

    let content_type = match track.segment(first) {
        Some(segment) if !tar => mime::of(segment.span.path.as_str()),
        _ => HeaderValue::from_static("application/x-tar"),
    };
    // The end of a pushed track moves, and with it what a range is clamped to.
    let cache_control =
        if track.floor.is_some() { content::max_age(0) } else { origin.cache_control.clone() };
    let (mut response, range) =
        Representation { len: parts.len(), digest, content_type, cache_control }
            .answer(&request)?;
    if run.is_some() && response.status() == StatusCode::OK {
        *response.status_mut() = StatusCode::PARTIAL_CONTENT;
        let headers = response.headers_mut();
        headers.insert(
            CONTENT_RANGE,
            header(format!("segments {first}-{last}/{}", track.numbers().end)),
        );
        // A cache that does not know the unit would take this for the whole.
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    response.headers_mut().insert(ACCEPT_RANGES, HeaderValue::from_static("bytes, segments"));
    response.headers_mut().extend(plan_headers(&store, (&title, track), &plan));
    if let Some(range) = range {
        origin.metrics.observe_plan(&plan);
        parts.narrow(&range);
        let content = store.reader.stream(&title, parts, Some(plan)).await?;
        *response.body_mut() = content::body(content, range.end - range.start, &link);
    }
    Ok(response)
}

/// Plan a read
///
/// How these segments would be read with nothing cached.
#[utoipa::path(
    get, path = "/plan/{title}/{track}", tag = "viewers",
    params(("title" = String, Path), ("track" = String, Path), PlanQuery),
    responses((status = 200, description = "The plan.", body = ReadPlan)),
)]
pub async fn plan(
    store: Store,
    Path((name, id)): Path<(String, String)>,
    Query(query): Query<PlanQuery>,
) -> Result<Json<ReadPlan>, Problem> {
    let (title, catalog) = (store.title(&name)?, &store.reader.catalog);
    let (position, track) = track(&title, &id)?;
    let (segments, roster) =
        (segments(query.segments.as_deref(), track)?, catalog.peek().roster.clone());
    let down = query
        .down
        .filter(|list| !list.is_empty())
        .map(|list| list.parse::<List>()?.within(0..roster.next_id as u64));
    let down = down.transpose().map_err(|error| Problem::bad_request(format!("down: {error}")))?;
    let up = catalog.fleet.up()
        - down.into_iter().flatten().map(|id| id as usize).collect::<BackendSet>();
    let plan = offload(segments.len(), move || {
        ReadPlan::new(&roster, (&title, &title.tracks[position]), &segments, up, query.strict)
    })
    .await?;
    match plan.stranded {
        None => Ok(Json(plan)),
        Some(segment) => Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            format!("every holder of segment {segment} is down; it takes one of them"),
        )),
    }
}

pub fn track<'a>(title: &'a Title, id: &str) -> Result<(usize, &'a Track), Problem> {
    title.track(id).ok_or_else(|| {
        let ids: Vec<_> = title.tracks.iter().take(20).map(|track| &*track.id).collect();
        Problem::not_found(format!(
            "{:?} has no track {id:?}; it has {}",
            title.name.as_str(),
            if ids.is_empty() { "none".into() } else { ids.join(", ") }
        ))
    })
}

/// Spells out a LIST of a track's segments. It is never empty.
pub fn segments(list: Option<&str>, track: &Track) -> Result<Vec<u64>, Problem> {
    let list =
        list.ok_or_else(|| Problem::bad_request("say which segments, as in ?segments=4-6"))?;
    list.parse().and_then(|list: List| list.within(track.numbers())).map_err(|error| match error {
        ListError::OutOfRange { .. } => {
            Problem::unsatisfiable("segments", track.numbers().end, format!("segments: {error}"))
        }
        _ => Problem::bad_request(format!("segments: {error}")),
    })
}

/// A yes or a no as people write it in a query, where the bare name means yes.
pub fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match &*String::deserialize(deserializer)?.to_ascii_lowercase() {
        "" | "true" | "1" | "yes" => Ok(true),
        "false" | "0" | "no" => Ok(false),
        _ => Err(de::Error::custom("write true or false")),
    }
}

/// The run in `Range: segments=…` as a LIST. As with bytes, `-3` is the last three.
fn segment_range(request: &Head, track: &Track) -> Result<Option<String>, Problem> {
    let range = request.headers.get(RANGE).and_then(|range| range.to_str().ok()?.split_once('='));
    let Some((_, run)) = range.filter(|(unit, _)| unit.eq_ignore_ascii_case("segments")) else {
        return Ok(None);
    };
    if run.contains(',') {
        return Err(Problem::bad_request(
            "Range takes one run, as in segments=4-6; use ?segments= for several",
        ));
    }
    let suffix = run.strip_prefix('-').and_then(|count| count.parse().ok());
    let start = |count| track.numbers().end.saturating_sub(count).max(track.first);
    Ok(Some(suffix.map_or_else(|| run.into(), |count| format!("{}-", start(count)))))
}

fn assemble<'a>(
    (title, track): (&Title, &Track),
    batches: impl Iterator<Item = &'a [u64]>,
    with_init: bool,
    tar: bool,
) -> Parts {
    let (mut parts, mut last_init) = (Parts::default(), None);
    let mut push = |span: &Span, name: String, leg: BatchPosition| {
        let Some(file) = title.files.get(&span.path) else {
            return;
        };
        let range = span.range.as_ref().map_or(0..file.size(), |range| {
            range.start.min(file.size())..range.end.min(file.size())
        });
        let len = range.end.saturating_sub(range.start);
        if tar {
            parts.push(Part::Literal(tar_header(name, span, len)));
        }
        parts.push_file(&span.path, file, &range, Some(leg));
        if tar {
            parts.push(Part::Literal(Bytes::from_static(
                &ZEROS[..len.wrapping_neg() as usize % TAR_BLOCK],
            )));
        }
    };
    for (batch, indexes) in batches.enumerate() {
        for &index in indexes {
            let Some(segment) = track.segment(index).filter(|segment| !segment.gap) else {
                continue;
            };
            if let Some(init) = segment
                .init
                .as_ref()
                .filter(|&init| with_init && last_init.replace(init) != Some(init))
            {
                push(init, format!("{index:06}.init"), BatchPosition { batch, segment: None });
            }
            push(
                &segment.span,
                format!("{index:06}"),
                BatchPosition { batch, segment: Some(index) },
            );
        }
    }
    if tar {
        parts.push(Part::Literal(Bytes::from_static(&ZEROS)));
    }
    parts
}

/// An entry named by its number, so that names sort in playback order and none is a user's text.
fn tar_header(mut name: String, span: &Span, len: u64) -> Bytes {
    let plain = |extension: &String| {
        extension.len() <= 8 && extension.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };
    name.extend(span.path.extension().filter(plain).map(|extension| format!(".{extension}")));
    let mut header = tar::Header::new_ustar();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(tar::EntryType::Regular);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_size(len);
    header.set_cksum();
    Bytes::copy_from_slice(header.as_bytes())
}

fn plan_headers(
    store: &Store,
    (title, track): (&Title, &Track),
    plan: &ReadPlan,
) -> [(HeaderName, HeaderValue); 3] {
    let reads = plan.batch(0).iter().take(MAX_PLAN_HEADER_READS).map(|read| {
        let pieces =
            track.segment(read.segment).map(|segment| title.pieces_of(segment)).unwrap_or_default();
        match pieces.iter().all(|piece| store.reader.is_cached(title, piece)) {
            true => format!("{}=cache", read.segment),
            false => format!("{}={}", read.segment, read.backend),
        }
    });
    [
        (
            HeaderName::from_static("stripecast-retriever"),
            HeaderValue::from_static(plan.retriever.as_str()),
        ),
        (HeaderName::from_static("stripecast-rounds"), plan.rounds.into()),
        (HeaderName::from_static("stripecast-plan"), header(reads.collect::<Vec<_>>().join(", "))),
    ]
}
