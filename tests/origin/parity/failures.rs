//! Every byte is exact with up to r backends failed in any way, and none is wrong with more.

use std::fs;
use std::path::Path;

use serde_json::json;

use super::disks::piece_files;
use super::shape::{FOUR_PLUS_TWO, Shape};
use super::titles::{AwkwardTitle, Read};
use crate::common::clip::{Clip, noise};
use crate::common::*;

#[derive(Clone, Copy, Debug)]
enum Failure {
    Down,
    /// Its folder is gone.
    Wiped,
    /// It alters a byte of each reply.
    Lying,
    /// Each of its pieces has a byte flipped on disk, or is cut short.
    Rotten,
}

const FAILURES: [Failure; 4] = [Failure::Down, Failure::Wiped, Failure::Lying, Failure::Rotten];

/// Runs `check` on a new origin over the same store, while the `failed` backends have a `failure`.
/// That origin is read-only, so it mends nothing, and the writer must have been stopped.
async fn with_failure(
    store: &Origin,
    failed: &[usize],
    failure: Failure,
    cache: &str,
    check: impl AsyncFn(&Origin),
) {
    let hidden = |id| store.data.path().join(format!("hidden-{id}"));
    let mut originals = Vec::new();
    for &id in failed {
        match failure {
            Failure::Wiped => fs::rename(store.backend(id), hidden(id)).unwrap(),
            Failure::Rotten => {
                for (index, file) in piece_files(&store.backend(id)).into_iter().enumerate() {
                    originals.push((spoil(&file, index + failed.len()), file));
                }
            }
            Failure::Down | Failure::Lying => {}
        }
    }

    // With more than r wiped, an origin starts only to salvage.
    let access = if failed.len() > 2 { "--salvage" } else { "--read-only" };
    let origin = store.beside(&[access, "--cache", cache]);
    for &id in failed {
        match failure {
            Failure::Down => origin.take_down(&[id]).await,
            Failure::Lying => origin.fault(id, json!({"mode": "corrupt"})).await,
            Failure::Wiped | Failure::Rotten => {}
        }
    }
    check(&origin).await;
    drop(origin);

    for (bytes, file) in originals {
        fs::write(file, bytes).unwrap();
    }
    for &id in failed.iter().filter(|&&id| hidden(id).exists()) {
        fs::rename(hidden(id), store.backend(id)).unwrap();
    }
}

/// Flips the last byte of a file on an even `turn`, and halves it on an odd one. Returns what it held.
fn spoil(file: &Path, turn: usize) -> Vec<u8> {
    let original = fs::read(file).unwrap();
    let mut spoiled = original.clone();
    match spoiled.last_mut() {
        Some(last) if turn.is_multiple_of(2) => *last ^= 1,
        _ => spoiled.truncate(original.len() / 2),
    }
    fs::write(file, spoiled).unwrap();
    original
}

/// A store with the title at `path`, whose writer has been stopped.
async fn store_of(shape: Shape, path: &str) -> Origin {
    let mut store = shape.start(&[path]);
    let title = store.json("/api/titles/clip").await;
    assert!(title["parity_bytes"].as_u64() > Some(0), "{title}");
    assert_eq!(title["survives"], shape.r, "{shape:?}");
    store.server.kill();
    store
}

async fn every_failure_set_is_survived(shape: Shape) {
    let title = AwkwardTitle::new();
    let reads = title.reads(shape.k);
    let store = store_of(shape, &title.clip.path).await;
    let sets = (1..=shape.r).flat_map(|size| subsets(shape.m, size));
    for (number, failed) in sets.enumerate() {
        for failure in FAILURES {
            // Each set meets one of the failures with the cache on.
            let cache = if number % 4 == failure as usize { "16MiB" } else { "0" };
            let case = format!("{shape:?}, {failed:?} {failure:?}, cache {cache}");
            with_failure(&store, &failed, failure, cache, async |origin| {
                for read in &reads {
                    read.assert_exact(origin, &case).await;
                }
            })
            .await;
        }
    }
}

#[tokio::test]
async fn four_plus_two_survives_every_failure_set() {
    every_failure_set_is_survived(FOUR_PLUS_TWO).await;
}

#[tokio::test]
async fn two_reads_a_round_survive_every_failure_set() {
    every_failure_set_is_survived(Shape::parity(4, 2, 2, 4)).await;
    every_failure_set_is_survived(Shape::parity(5, 2, 1, 5)).await;
}

#[tokio::test]
async fn rotating_parity_survives_every_failure_set() {
    every_failure_set_is_survived(Shape::parity(2, 1, 2, 5)).await;
}

#[tokio::test]
async fn a_segment_of_several_pieces_is_rebuilt_and_rebuilds_its_row() {
    const PIECE: usize = 8 << 20;
    let mut clip = Clip::new(2, 50_000);
    clip.segments[0] = noise(PIECE + 70_000, 9);
    clip.write("0.ts", &clip.segments[0]);
    let large = Read::whole("/media/clip/0.ts".into(), clip.joined([0]));
    let reads = [
        large.part(PIECE - 10..PIECE + 10),
        Read::whole("/media/clip/1.ts".into(), clip.joined([1])),
        Read::whole("/window/clip/index?segments=0-1".into(), clip.joined(0..2)),
    ];

    let store = store_of(Shape::parity(2, 1, 2, 4), &clip.path).await;
    for (failed, &failure) in subsets(4, 2).zip(FAILURES.iter().cycle()) {
        with_failure(&store, &failed, failure, "0", async |origin| {
            for read in &reads {
                read.assert_exact(origin, &format!("{failed:?} {failure:?}")).await;
            }
        })
        .await;
    }
}

#[tokio::test]
async fn with_one_failure_too_many_what_is_lost_gets_a_503_and_no_byte_is_wrong() {
    let clip = Clip::new(8, 2000);
    let store = store_of(FOUR_PLUS_TWO, &clip.path).await;
    let track = Read::whole("/window/clip/index?segments=0-".into(), clip.joined(0..8));
    for (failed, &failure) in subsets(6, 3).zip(FAILURES.iter().cycle()) {
        let case = format!("{failed:?} {failure:?}");
        with_failure(&store, &failed, failure, "0", async |origin| {
            for (number, segment) in clip.segments.iter().enumerate() {
                let path = format!("/media/clip/{number}.ts");
                if failed.contains(&(number % 4)) {
                    problem(origin.get(&path).await, 503).await;
                } else {
                    assert!(origin.bytes(&path).await == *segment, "{case}: {path}");
                }
            }

            // A window that has begun cannot change its status, so it is cut short.
            let (status, body, is_whole) = track.send(origin).await;
            let is_cut_short = status == 200 && !is_whole && track.bytes.starts_with(&body);
            assert!(status == 503 || is_cut_short, "{case}: {status}");
        })
        .await;
    }
}
