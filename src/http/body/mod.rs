//! Reading request bodies. A body is taken as its headers describe it, or else it is refused.

mod checksum;
mod description;
mod read;

pub use description::{require_length, require_plain_body};
pub use read::{chunks, json, whole};
