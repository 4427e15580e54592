//! Sending text compressed to clients that ask. [`crate::read`] keeps the compressed texts.

mod encoding;
mod json;

pub use encoding::Encoding;
pub use json::compress_json;
