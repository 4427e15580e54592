//! `/api/origin`: this origin's role, and who the writer is.

use axum::Json;

use crate::api::{OriginInfo, OriginRole};
use crate::catalog::Role;
use crate::http::access::Access;
use crate::http::state::Opened;

/// Describe this origin
///
/// A standby answers this itself, so ask each origin at its own address.
#[utoipa::path(
    get, path = "/api/origin", tag = "operations",
    responses((status = 200, description = "Its role and versions.", body = OriginInfo)),
)]
pub async fn describe_origin(access: Access, Opened(origin): Opened) -> Json<OriginInfo> {
    let catalog = &origin.catalog;
    let role = match catalog.role() {
        Role::Writer => OriginRole::Writer,
        Role::Standby => OriginRole::Standby,
        Role::ReadOnly | Role::Fenced => OriginRole::ReadOnly,
    };
    Json(OriginInfo {
        role,
        writer: catalog.peek().writer.clone().filter(|_| access.is_operator()),
        version: env!("CARGO_PKG_VERSION").into(),
        format: catalog.format(),
    })
}
