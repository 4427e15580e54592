//! `/s/{jwt}/check`, which a cache asks before it serves a private file that it holds.

use axum::http::StatusCode;

use crate::http::access::{Access, Credential};
use crate::http::problem::Problem;

/// Check a link
///
/// This says whether the token opens the title. It reads nothing.
#[utoipa::path(
    get, path = "/check/{title}", tag = "viewers", params(("title" = String, Path)),
    responses((status = 204, description = "It does. Otherwise the status is 403.")),
)]
pub async fn check_link(access: Access) -> Result<StatusCode, Problem> {
    // A bad link, or one for another title, is refused before it gets here.
    match access.credential {
        Credential::Link(_) => Ok(StatusCode::NO_CONTENT),
        _ => Err(Problem::new(StatusCode::FORBIDDEN, "ask for /s/TOKEN/check/TITLE")),
    }
}
