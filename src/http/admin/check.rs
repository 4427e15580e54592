//! `/api/titles/{title}/check`, which `add` asks before it skips an unchanged video file.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::Response;

use super::jobs;
use crate::api::{Line, TitleCheck};
use crate::http::access::Access;
use crate::http::auth::Operator;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::write::ProgressMeter;

/// Check a title
///
/// Reads its copies until one proves bad, and changes nothing.
#[utoipa::path(
    post, path = "/api/titles/{title}/check", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    responses((status = 200, description = "A line of JSON at a time.", content_type = "application/x-ndjson", body = Line<TitleCheck>)),
)]
pub async fn check_title(
    State(server): State<Arc<Server>>,
    _: Operator,
    access: Access,
    Opened(origin): Opened,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    let name = access.find_stored(&origin, &name)?.name().clone();
    let meter = Arc::<ProgressMeter>::default();
    let progress = meter.clone();
    let job = async move {
        let intact = origin.title_if_intact(&name, &progress).await.is_some();
        Ok(TitleCheck { intact })
    };
    jobs::run(&server, meter, job).await
}
