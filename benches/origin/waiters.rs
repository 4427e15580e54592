//! How long the origin takes to give a new playlist to all the viewers who wait for it.

use std::time::Instant;

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::{Origin, PLAIN, text};
use crate::encoder::{Encoder, Film, PARTS_PER_SEGMENT};
use crate::player::{Follower, Renditions};
use crate::process::on_its_own_core;
use crate::quantile;

const WAITERS: usize = 1000;
const VERSIONS: usize = 21;
const FILM_SECONDS: u32 = 60;

/// The waiters ask for a part this far ahead, so that all are waiting before it comes. The number
/// is such that they wait at different places in a segment.
const PARTS_AHEAD: u64 = 6;

/// Room for a whole reply, so that one read takes it.
const REPLY_BYTES: usize = 16 << 10;

pub async fn first_to_last() {
    let origin = on_its_own_core(|| Origin::start(PLAIN));
    let film = Film::encode(FILM_SECONDS);
    let _encoder = Encoder::push(&film, &origin, None);
    let playlist = Renditions::of(&origin.url("/play/tv/master.m3u8")).await.video;

    let mut waiters = Vec::new();
    for _ in 0..WAITERS {
        let socket = TcpStream::connect(origin.address()).await.unwrap();
        waiters.push((socket, Vec::with_capacity(REPLY_BYTES)));
    }

    let mut spreads = Vec::new();
    for _ in 0..VERSIONS {
        let (segment, part) = Follower::join(&playlist).await.next;
        let part = part + PARTS_AHEAD;
        let (segment, part) = (segment + part / PARTS_PER_SEGMENT, part % PARTS_PER_SEGMENT);
        let path = format!("{}?_HLS_msn={segment}&_HLS_part={part}", playlist.path());
        let request = format!("GET {path} HTTP/1.1\r\nHost: {}\r\n\r\n", origin.address());
        for (socket, _) in &mut waiters {
            socket.write_all(request.as_bytes()).await.unwrap();
        }

        let reads = waiters.iter_mut().map(|(socket, reply)| read_reply(socket, reply));
        let times = join_all(reads).await;
        let spread = *times.iter().max().unwrap() - *times.iter().min().unwrap();
        spreads.push(1000.0 * spread.as_secs_f64());

        let new_part = format!("URI=\"{segment}.{part}.m4s\"");
        for (_, reply) in &waiters {
            let reply = text(reply);
            let lists_it =
                |line: &str| line.starts_with("#EXT-X-PART:") && line.contains(&new_part);
            assert!(reply.lines().any(lists_it), "{path}: {reply}");
        }
    }

    let [median, worst] = [0.5, 1.0].map(|share| quantile(&spreads, share));
    println!(
        "from the first to the last of {WAITERS} waiters, over {VERSIONS} versions: \
         median {median:.1} ms, worst {worst:.1} ms"
    );
}

/// Reads one reply into `reply`, and returns when its last byte came.
async fn read_reply(socket: &mut TcpStream, reply: &mut Vec<u8>) -> Instant {
    reply.clear();
    while !is_whole(reply) {
        assert!(socket.read_buf(reply).await.unwrap() > 0, "the origin closed a connection");
    }
    Instant::now()
}

fn is_whole(reply: &[u8]) -> bool {
    let Some((head, body)) = str::from_utf8(reply).unwrap().split_once("\r\n\r\n") else {
        return false;
    };
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    body.len() == length.unwrap().parse::<usize>().unwrap()
}
