//! Signed links: JSON Web Tokens (RFC 7519) that each open one title for a time.

mod error;
mod jwks;
mod keys;
mod link;
#[cfg(test)]
mod tests;

pub use error::LinkError;
pub use jwks::PublicKeys;
pub use keys::{LinkKeys, SigningKey};
pub use link::{Link, unix_time};
