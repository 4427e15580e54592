//! Certificates: the one that a server shows, and the authorities that a client trusts.
//!
//! A server's certificate comes from [`files`] or from [`acme`]. Both keep it up to date in a
//! [`resolver::Resolver`], from which each handshake takes it. So a renewal touches no connection.

pub mod acme;
mod acme_folder;
mod certificate;
pub mod files;
mod pem;
mod resolver;
mod secret_file;
mod small_file;
pub mod trust;

pub use resolver::{ALPN_ACME, ALPN_HTTP1, ALPN_HTTP2, ServerTls};
pub use secret_file::write_secret_file;
pub use small_file::read_small_file;
