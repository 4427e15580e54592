//! The interface between connections and whatever answers their requests.

use std::sync::Arc;

use axum::extract::Request;
use axum::response::Response;

use super::connection::Connection;
use crate::backend::MemoryBudget;

/// The largest head of a request, on either protocol.
pub const MAX_HEAD_BYTES: usize = 32 << 10;

/// What answers a server's requests.
pub trait Handler: Send + Sync + 'static {
    fn handle(
        &self,
        request: Request,
        connection: &Arc<Connection>,
    ) -> impl Future<Output = Response> + Send;

    /// The budget that a new connection's buffers count against, if there is one.
    fn memory(&self) -> Option<Arc<MemoryBudget>> {
        None
    }
}
