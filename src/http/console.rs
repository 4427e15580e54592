//! The page at `/`, built into the binary.

use axum::extract::Path;
use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};

use super::Problem;

const POLICY: &str =
    "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Open the console
#[utoipa::path(get, path = "/", tag = "operations", responses((status = 200, description = "The page.", content_type = "text/html")))]
pub async fn page() -> Response {
    let headers = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CONTENT_SECURITY_POLICY, POLICY),
    ];
    (headers, include_str!("../../static/index.html")).into_response()
}

/// Get a file of the console
#[utoipa::path(get, path = "/static/{file}", tag = "operations", params(("file" = String, Path)), responses((status = 200, description = "The file.")))]
pub async fn asset(Path(file): Path<String>) -> Result<Response, Problem> {
    match &*file {
        "main.js" => Ok((
            [(CONTENT_TYPE, "text/javascript")],
            include_str!("../../static/main.js"),
        )
            .into_response()),
        _ => Err(Problem::not_found("the console has no such file; open /")),
    }
}
