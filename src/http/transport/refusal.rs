//! Handlers for connections that will not be served, which tell the client why.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::{ACCESS_CONTROL_ALLOW_ORIGIN, CONNECTION};
use axum::response::{IntoResponse, Response};

use super::connection::Connection;
use super::handler::Handler;
use crate::http::problem::Problem;

/// Gives the same error to every request.
pub struct Refusal {
    status: StatusCode,
    detail: &'static str,
}

pub const TOO_MANY_CONNECTIONS: Refusal = Refusal {
    status: StatusCode::SERVICE_UNAVAILABLE,
    detail: "the server has too many connections; try again shortly",
};

pub const NOT_TLS: Refusal = Refusal {
    status: StatusCode::BAD_REQUEST,
    detail: "this port speaks HTTPS; write https:// in place of http://",
};

impl Handler for Refusal {
    async fn handle(&self, _: Request, _: &Arc<Connection>) -> Response {
        let headers = [(CONNECTION, "close"), (ACCESS_CONTROL_ALLOW_ORIGIN, "*")];
        (headers, Problem::new(self.status, self.detail)).into_response()
    }
}
