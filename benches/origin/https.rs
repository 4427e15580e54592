//! Throughput and CPU over TLS 1.3, beside nginx.

use crate::common::clip::Clip;
use crate::common::tls::Certificate;
use crate::h2load::{self, Protocol};
use crate::nginx::Nginx;
use crate::speed::{CONNECTIONS, HEADINGS, at, compare_with, files, start_builds};
use crate::wrk::Target;

pub async fn hot() {
    let (clip, certificate) = (Clip::new(64, 1 << 20), Certificate::new());
    let builds = start_builds(&[&[clip.path.as_str()][..], &certificate.flags()].concat());
    let nginx = Nginx::serving_with_tls(&clip.path, &certificate);

    println!("{HEADINGS}");
    for (name, protocol) in [("HTTP/1.1", Protocol::Http1), ("HTTP/2", Protocol::Http2)] {
        let load = |target: &Target, seconds| h2load::load(target, protocol, CONNECTIONS, seconds);
        let playlist = vec![String::from("/index.m3u8")];
        for (work, paths) in [("hot 1 MiB segments", files(&clip)), ("hot playlist", playlist)] {
            let theirs = at(&nginx, paths.clone());
            compare_with(load, &format!("{work}, {name}"), &builds, paths, &theirs);
        }
    }
}
