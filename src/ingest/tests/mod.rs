//! Incidents of live pushes, played against the decisions alone: no backend and no real time.

mod absolute_urls;
mod deletion;
mod encoders;
mod fillers;
mod harness;
mod recording;
