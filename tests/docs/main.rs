//! Checks that the manual is true: its links lead somewhere, and its tutorial works.
#![allow(clippy::unwrap_used)]

mod links;
mod tutorial;
