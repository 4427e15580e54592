//! How the OpenAPI document describes a layout. `ecbc` is a library, and knows nothing of OpenAPI.

/// A layout's kind and its parameters, as they appear in JSON.
#[derive(utoipa::ToSchema)]
#[expect(dead_code, reason = "it only describes how a layout is written")]
pub struct Shape {
    layout: String,
    k: usize,
    t: usize,
    r: usize,
    m: usize,
}
