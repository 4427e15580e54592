//! Listening, accepting connections and moving their bytes, for the origin and the node alike.

mod connection;
mod head_timer;
mod head_wait;
#[cfg(target_os = "linux")]
mod sendfile;
mod server;
mod stall;
mod upload_buffer;

pub use connection::Connection;
pub use server::{Handler, listen, serve};
