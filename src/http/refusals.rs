//! Recording and listing the uploads that were refused. Encoders ignore replies, so this is how an
//! operator learns of them.

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::access::Access;
use super::problem::Problem;
use super::state::Opened;
use super::url::redact;
use crate::catalog::Library;
use crate::ingest::Refusal;
use crate::origin::Origin;

/// The reply of `/api/refusals`.
#[derive(Serialize, ToSchema)]
pub struct Refusals {
    /// Newest first.
    refusals: Vec<Refusal>,
}

/// List refused uploads
#[utoipa::path(
    get, path = "/api/refusals", tag = "live",
    responses((status = 200, description = "The latest.", body = Refusals)),
)]
pub async fn list(access: Access, Opened(origin): Opened) -> Json<Refusals> {
    Json(recent_refusals(&origin, &access))
}

/// The latest refused uploads that `access` may see. A backend's error may contain its address, so
/// such errors are shown only to the operator.
pub fn recent_refusals(origin: &Origin, access: &Access) -> Refusals {
    let mut refusals = origin.ingest.streams.refusals();
    if access.is_operator() {
        return Refusals { refusals };
    }

    // To hide only the refusals of private titles would let anyone test a name by pushing to it. A
    // mistyped URL may also have a private name in its path.
    let library = origin.catalog.peek();
    if access.all_private || library.settings.values().any(|settings| settings.private) {
        refusals.retain(|it| is_in_use(&library, &it.title) && access.may_see(&library, &it.title));
    }
    for refusal in &mut refusals {
        if refusal.status >= 500 {
            let detail =
                "the backends could not store it; the log and the token holder's view say why";
            refusal.detail = detail.into();
        }
    }
    Refusals { refusals }
}

/// Whether `name` has a title or an ingest key.
fn is_in_use(library: &Library, name: &str) -> bool {
    library.title(name).is_some() || library.keys.contains_key(name)
}

/// Records the refusal of an upload that matched no route, such as one whose URL lacks a part.
pub fn record_unmatched(origin: &Origin, url_path: &str) {
    let detail = "this is no URL to push to; `stripecast key TITLE` prints one, to which a file's \
                  name is added";
    origin.ingest.streams.record_refusal("", &redact(url_path), (404, "invalid"), detail);
}

/// Shows a refused upload in the log, the metrics and the console.
pub fn record_refusal(origin: &Origin, name: &str, path: &str, problem: &Problem) {
    let cause = match problem.status {
        401 | 403 => "access",
        413 => "size",
        400 | 411 | 412 | 415 | 501 => "invalid",
        _ => "store",
    };
    let outcome = (problem.status, cause);
    origin.ingest.streams.record_refusal(&redact(name), &redact(path), outcome, &problem.detail);
}
