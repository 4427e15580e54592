//! Long jobs, such as `repair`, whose replies are lines of progress and then the result.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use crate::api::Line;
use crate::backend::Overloaded;
use crate::http::auth::Operator;
use crate::http::body;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::url::flag;
use crate::maintenance::{Report, Reshape, Reshaped};
use crate::write::ProgressMeter;

/// How often a running job reports its progress.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(250);

/// The query of `/api/repair`.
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
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    Query(query): Query<RepairQuery>,
) -> Result<Response, Problem> {
    let meter = Arc::<ProgressMeter>::default();
    let progress = meter.clone();
    let job = async move { Ok(origin.maintenance.repair(!query.check, &progress).await?) };
    run(&server, meter, job).await
}

/// Reshape the store
///
/// The move goes on if the client leaves, and after a restart.
#[utoipa::path(
    post, path = "/api/reshape", tag = "backends", request_body = Reshape, security(("token" = [])),
    responses((status = 200, description = "A line of JSON at a time.", content_type = "application/x-ndjson", body = Line<Reshaped>)),
)]
pub async fn reshape(
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let request: Reshape = body::json(&headers, body, r#"{"k": 4, "r": 1}"#).await?;
    let meter = Arc::<ProgressMeter>::default();
    let progress = meter.clone();
    let job = async move { Ok(origin.maintenance.reshape(&request, &progress).await?) };
    run(&server, meter, job).await
}

/// A job whose progress is being sent to a client.
struct RunningJob<T> {
    outcome: BoxFuture<'static, Result<T, Problem>>,
    meter: Arc<ProgressMeter>,
}

/// Starts `job`, which reports its progress to `meter`, and makes the reply that follows it. It runs
/// in a task of its own, so that it goes on if the client leaves.
pub(super) async fn run<T: Serialize + Send + 'static>(
    server: &Server,
    meter: Arc<ProgressMeter>,
    job: impl Future<Output = Result<T, Problem>> + Send + 'static,
) -> Result<Response, Problem> {
    let permit = server.jobs.clone().try_acquire_owned().or(Err(Overloaded))?;
    let job = server.stopping.clone().run_until_cancelled_owned(job);
    let task = tokio::spawn(async move {
        let _permit = permit;
        job.await
    });
    let outcome = async {
        let Ok(Some(outcome)) = task.await else {
            let detail = "the origin stopped first; run this again when it is back";
            return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
        };
        outcome
    };
    follow(meter, outcome).await
}

/// Makes the reply that follows a job which is already running, until it has its `outcome`.
pub(super) async fn follow<T: Serialize + Send + 'static>(
    meter: Arc<ProgressMeter>,
    outcome: impl Future<Output = Result<T, Problem>> + Send + 'static,
) -> Result<Response, Problem> {
    let mut job = RunningJob { outcome: outcome.boxed(), meter };

    // The head waits for one interval, so that a job which fails at once gets an error status.
    let body = match job.outcome_within_interval().await {
        Some(outcome) => Body::from(json_line(&Line::Result(outcome?))),
        None => Body::from_stream(job.into_lines().map(Ok::<_, Infallible>)),
    };
    Ok(([(CONTENT_TYPE, "application/x-ndjson")], body).into_response())
}

impl<T: Serialize> RunningJob<T> {
    /// The job's outcome, or `None` if it is still running after [`PROGRESS_INTERVAL`].
    async fn outcome_within_interval(&mut self) -> Option<Result<T, Problem>> {
        timeout(PROGRESS_INTERVAL, &mut self.outcome).await.ok()
    }

    /// A line of progress for each interval, and then a line with the result or the error.
    fn into_lines(self) -> impl Stream<Item = String> {
        stream::unfold(Some(self), |job| async {
            let mut job = job?;
            let (line, still_running) = match job.outcome_within_interval().await {
                None => (Line::Progress(job.meter.read()), Some(job)),
                Some(Ok(result)) => (Line::Result(result), None),
                Some(Err(problem)) => (Line::Error(problem.detail), None),
            };
            Some((json_line(&line), still_running))
        })
    }
}

fn json_line(line: &Line<impl Serialize>) -> String {
    format!("{}\n", serde_json::json!(line))
}
