//! The commands that need no server: `layout`, `verify` and `plan`.

mod args;
mod command;
mod comparison;
mod layout;
pub mod matrix;
mod output;
mod plan;
mod verify;

pub use command::Command;
