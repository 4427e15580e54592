//! `/plan`: which backend each segment of a window would be read from.

use axum::Json;
use axum::extract::{Path, Query};
use axum::http::StatusCode;
use serde::Deserialize;

use super::segments::{find_track, parse_list};
use crate::catalog::{Roster, offload};
use crate::ecbc::BackendSet;
use crate::ecbc::list::List;
use crate::http::access::Access;
use crate::http::problem::Problem;
use crate::http::state::Opened;
use crate::http::url::flag;
use crate::read::ReadPlan;

/// The query of `/plan`.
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

/// Plan a read
///
/// How these segments would be read with nothing cached.
#[utoipa::path(
    get, path = "/plan/{title}/{track}", tag = "viewers",
    params(("title" = String, Path), ("track" = String, Path), PlanQuery),
    responses((status = 200, description = "The plan.", body = ReadPlan)),
)]
pub async fn plan(
    access: Access,
    Opened(origin): Opened,
    Path((name, track_id)): Path<(String, String)>,
    Query(query): Query<PlanQuery>,
) -> Result<Json<ReadPlan>, Problem> {
    let title = access.find_title(&origin, &name).await?;
    let (track_index, track) = find_track(&title, &track_id)?;
    let segments = parse_list(query.segments.as_deref(), track)?;
    let roster = origin.catalog.peek().roster.clone();
    let supposed_down = parse_backends(query.down.as_deref().unwrap_or_default(), &roster)?;
    let up = origin.catalog.fleet.up() - supposed_down;

    let plan = offload(segments.len(), move || {
        let track = &title.tracks[track_index];
        ReadPlan::new(&roster, (&title, track), &segments, up, query.strict)
    });
    let plan = plan.await?;
    if let Some(segment) = plan.first_unavailable {
        let detail =
            format!("every holder of segment {segment} is down, and no parity can rebuild it");
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
    }
    Ok(Json(plan))
}

/// Reads the LIST of `down=`, which may be empty.
fn parse_backends(list: &str, roster: &Roster) -> Result<BackendSet, Problem> {
    if list.is_empty() {
        return Ok(BackendSet::EMPTY);
    }
    let ids = list.parse().and_then(|list: List| list.within(0..roster.next_id as u64));
    let ids = ids.map_err(|error| Problem::bad_request(format!("down: {error}")))?;
    Ok(ids.into_iter().map(|id| id as usize).collect())
}
