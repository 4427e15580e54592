//! An origin without its HTTP side: it opens the store, runs the background jobs and adds titles.

mod absolute_urls;
mod add;
mod add_error;
mod bucket_check;
mod check;
mod open;
mod parts;
mod settings;
#[cfg(test)]
mod simulation;
mod store_pieces;

pub use absolute_urls::AbsoluteUrl;
pub use add::{Added, RemoveError, check_title_precondition};
pub use add_error::AddError;
pub use parts::{Origin, Settings};
