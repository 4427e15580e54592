//! Long jobs, `repair` and `reshape`, whose replies are lines of progress and then the result.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::auth::Operator;
use super::window::flag;
use super::{Origin, Problem, Store, body};
use crate::api::Line;
use crate::backend::Overloaded;
use crate::maintenance::{Report, Reshape, Reshaped};
use crate::write::ProgressMeter;

const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RepairQuery {
    /// Only audit.
    #[serde(default, deserialize_with = "flag")]
    check: bool,
}

/// Repair the store
///
/// Reads every copy, fills blank backends, puts pieces where the layout wants them, and sweeps.
#[utoipa::path(
    post, path = "/api/repair", tag = "backends", params(RepairQuery), security(("token" = [])),
    responses((status = 200, description = "A line of JSON at a time.", content_type = "application/x-ndjson", body = Line<Report>)),
)]
pub async fn repair(
    State(origin): State<Arc<Origin>>,
    _: Operator,
    store: Store,
    Query(query): Query<RepairQuery>,
) -> Result<Response, Problem> {
    run(&origin, |meter| async move { store.maintenance.repair(!query.check, &meter).await }).await
}

/// Reshape the store
///
/// The move goes on if the client leaves, and after a restart.
#[utoipa::path(
    post, path = "/api/reshape", tag = "backends", request_body = Reshape, security(("token" = [])),
    responses((status = 200, description = "A line of JSON at a time.", content_type = "application/x-ndjson", body = Line<Reshaped>)),
)]
pub async fn reshape(
    State(origin): State<Arc<Origin>>,
    _: Operator,
    store: Store,
    body: Body,
) -> Result<Response, Problem> {
    let request: Reshape = body::json(body, r#"{"k": 4, "r": 1}"#).await?;
    run(&origin, |meter| async move { store.maintenance.reshape(&request, &meter).await }).await
}

/// Runs a job in a task of its own. One that fails at once still gets a status that says so.
async fn run<T, E, Job>(
    origin: &Origin,
    job: impl FnOnce(Arc<ProgressMeter>) -> Job,
) -> Result<Response, Problem>
where
    T: Serialize + Send + 'static,
    E: Send + 'static,
    Problem: From<E>,
    Job: Future<Output = Result<T, E>> + Send + 'static,
{
    let meter = Arc::<ProgressMeter>::default();
    let slot = origin.jobs.clone().try_acquire_owned();
    let Ok(slot) = slot else { return Err(<Problem as From<Overloaded>>::from(Overloaded)) };
    let job = origin.stopping.clone().run_until_cancelled_owned(job(meter.clone()));
    let mut task = tokio::spawn(async move {
        let _slot = slot;
        job.await
    });
    let stopped = || {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the origin stopped first; run this again when it is back",
        )
    };
    let outcome = move |joined: Result<Option<Result<T, E>>, _>| {
        Ok::<_, Problem>(match joined.ok().flatten() {
            Some(result) => result?,
            None => return Err(stopped()),
        })
    };
    let body = match timeout(PROGRESS_INTERVAL, &mut task).await {
        Ok(joined) => Body::from(line(&Line::Result(outcome(joined)?))),
        Err(_) => {
            Body::from_stream(stream::unfold(Some((task, meter)), move |running| async move {
                let (mut task, meter) = running?;
                let (next, running) = match timeout(PROGRESS_INTERVAL, &mut task).await.map(outcome)
                {
                    Ok(Ok(result)) => (Line::Result(result), None),
                    Ok(Err(problem)) => (Line::Error(problem.detail), None),
                    Err(_) => (Line::Progress(meter.read()), Some((task, meter))),
                };
                Some((Ok::<_, Infallible>(line(&next)), running))
            }))
        }
    };
    Ok(([(CONTENT_TYPE, "application/x-ndjson")], body).into_response())
}

fn line(line: &Line<impl Serialize>) -> String {
    format!("{}\n", serde_json::json!(line))
}
