//! Serving a connection that speaks HTTP/2 (RFC 9113).
//!
//! This uses the h2 crate without hyper, which gives no way to time or to reset one stream. A stream
//! that stalls there keeps its piece in memory for as long as its connection lasts.

mod batched_writes;
mod request;
mod response;
mod session;

pub use session::serve;
