//! Checks that the manual is true.
#![allow(clippy::unwrap_used)]

mod tutorial;
