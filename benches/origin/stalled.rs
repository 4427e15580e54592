//! Memory and waits beside viewers who ask for a segment and never read it.

use std::io::Write;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::common::Origin;
use crate::common::clip::Clip;
use crate::common::http2::{Http2, request};
use crate::process::{MIB, memory, on_its_own_core};

const STALLED: usize = 2000;
const STREAMS_PER_CONNECTION: usize = 100;

/// Stalled viewers ask for this many of the clip's segments, and the one who reads for the rest.
const STALLED_SEGMENTS: usize = 90;

pub async fn clients() {
    let clip = Clip::new(100, 8 << 20);
    let origin = on_its_own_core(|| Origin::start(&[&clip.path]));
    let stall = |client: usize| {
        let mut stream = TcpStream::connect(origin.address()).unwrap();
        write!(stream, "GET {} HTTP/1.1\r\nHost: a\r\n\r\n", stalled_path(client)).unwrap();
        stream
    };
    let _stalled: Vec<_> = (0..STALLED).map(stall).collect();
    println!("beside {STALLED} stalled clients: {}", read_beside(&origin, &clip).await);
}

pub async fn streams() {
    let clip = Clip::new(100, 8 << 20);
    let origin = on_its_own_core(|| Origin::start_with_tls(&[&clip.path]));
    let mut stalled = Vec::new();
    while stalled.len() < STALLED {
        let connection = Http2::connect(origin.address()).await;
        for _ in 0..STREAMS_PER_CONNECTION {
            let head = request("GET", &stalled_path(stalled.len())).body(()).unwrap();
            stalled.push(connection.send(head).await);
        }
    }
    println!("beside {STALLED} stalled streams: {}", read_beside(&origin, &clip).await);
}

fn stalled_path(viewer: usize) -> String {
    format!("/media/clip/{}.ts", viewer % STALLED_SEGMENTS)
}

/// Reads one segment after another for 15 s, and says how that went.
async fn read_beside(origin: &Origin, clip: &Clip) -> String {
    let started = Instant::now();
    let (mut served, mut refused, mut worst, mut peak) = (0, 0, Duration::ZERO, 0.0_f64);
    for index in (STALLED_SEGMENTS..clip.segments.len()).cycle() {
        let asked = Instant::now();
        if asked > started + Duration::from_secs(15) {
            break;
        }
        let response = origin.get(&format!("/media/clip/{index}.ts")).await;
        if response.bytes().await.is_ok_and(|body| body == clip.segments[index]) {
            served += 1;
        } else {
            refused += 1;
        }
        worst = worst.max(asked.elapsed());
        peak = peak.max(memory(origin.server.child.id()) / MIB);
    }
    format!(
        "{served} segments of 8 MiB served, {refused} refused, worst wait {worst:.2?}, at most {peak:.0} MiB"
    )
}
