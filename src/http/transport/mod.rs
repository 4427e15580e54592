//! Listening, accepting connections and moving their bytes, for the origin and the node alike.
//!
//! [`server`] accepts a [`Connection`], puts [`tls`] on it if the port speaks that, and gives it to
//! [`http1`] or [`http2`]. Both pass each request to a [`Handler`].

mod connection;
mod flush_before_error;
mod handler;
mod head_timer;
mod head_wait;
mod http1;
mod http2;
mod linger;
mod listener;
mod refusal;
#[cfg(target_os = "linux")]
mod sendfile;
mod server;
mod stall;
mod tls;
mod upload_buffer;

pub use connection::Connection;
pub use handler::Handler;
pub use listener::Listener;
pub use server::serve;
