//! An origin without its HTTP side: it opens the store, runs the background jobs and adds titles.

mod add;
mod check;
mod open;
mod parts;
#[cfg(test)]
mod simulation;

pub use add::{AddError, Added, RemoveError, check_title_precondition};
pub use parts::{Origin, Settings};
