//! The codes, checked against their definition and an independent max-flow.

mod batch;
mod commands;
mod layouts;
mod matching;
mod oracle;
mod verify;
