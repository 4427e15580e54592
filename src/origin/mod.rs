//! An origin without its HTTP side: it opens the store, runs the background jobs and adds titles.

mod absolute_urls;
mod add;
mod bucket_check;
mod check;
mod open;
mod parts;
mod settings;
#[cfg(test)]
mod simulation;

pub use absolute_urls::AbsoluteUrl;
pub use add::{AddError, Added, RemoveError, check_title_precondition};
pub use parts::{Origin, Settings};
