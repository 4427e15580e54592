//! The commands: arguments in, text out.

mod backend_list;
mod backends;
mod banner;
mod command;
mod config_file;
mod discover;
mod listen;
mod load;
mod logging;
mod node;
mod output;
mod progress;
mod remote;
mod scheme;
mod serve;
mod settings;
#[cfg(test)]
mod settings_page;
mod source;
mod stop;
mod titles;
mod token;
mod usage;
mod values;

pub use command::main;
#[cfg(any(test, fuzzing))]
pub use scheme::matrix::Matrix;
use usage::usage;
