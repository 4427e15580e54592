//! The routes that operators, commands and the console use.

pub mod backends;
pub mod check;
pub mod console;
pub mod events;
pub mod health;
pub mod jobs;
mod json_list;
pub mod metrics;
pub mod origin;
pub mod private;
mod title_events;
pub mod titles;
pub mod uploads;
