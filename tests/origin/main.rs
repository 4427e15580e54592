//! The origin, driven as its users drive it.
#![allow(clippy::unwrap_used)]

#[path = "../common/mod.rs"]
mod common;

mod acme;
mod bucket_fencing;
mod buckets;
mod cache;
mod compression;
mod conformance;
mod damage;
mod dates;
mod dead_backends;
mod encoders;
mod ffmpeg_flags;
mod format_2;
mod healing;
mod http2;
mod input;
mod live;
mod low_latency;
mod manners;
mod media;
mod openapi;
mod operations;
mod parity;
mod private;
mod proxy_refusals;
mod recording;
mod remote;
mod requests;
mod signed_links;
mod standby;
mod store;
mod title_details;
mod title_pages;
mod tls;
mod upgrade;
mod upload_jobs;
mod upload_video;
mod video;
mod video_fidelity;
mod video_pictures;
mod video_subtitles;
mod watch;
mod window;
