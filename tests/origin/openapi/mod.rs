//! The OpenAPI document, and whether the origin does what it says.

mod document;
mod operations;
mod replies;
mod schema;
