//! Windows and plans.

use reqwest::Method;
use serde_json::{Value, json};

use crate::common::clip::Clip;
use crate::common::*;

/// Fetches segments, checks the bytes, and returns how many reads each backend did for it.
async fn reads_for(origin: &Origin, clip: &Clip, segments: &[usize]) -> Vec<u64> {
    let (before, list) =
        (origin.reads().await, segments.iter().map(usize::to_string).collect::<Vec<_>>().join(","));
    let body = origin.bytes(&format!("/window/clip/index?segments={list}")).await;
    assert!(body == clip.joined(segments.iter().copied()), "{list}");
    origin.reads().await.iter().zip(before).map(|(after, before)| after - before).collect()
}

#[tokio::test]
async fn a_window_takes_at_most_t_from_each_backend_though_the_router_is_not_told() {
    for (k, t, r) in [(3, 1, 2), (5, 2, 2), (4, 3, 1)] {
        let (clip, flags) = (Clip::new(12, 3000), [k, t, r].map(|n: usize| n.to_string()));
        let origin = Origin::start(&[
            &clip.path, "--cache", "0", "-k", &flags[0], "-t", &flags[1], "-r", &flags[2],
        ]);
        for (case, down) in subsets(k.div_ceil(t) + r, r).enumerate() {
            for (&backend, mode) in
                down.iter().zip(["down", "corrupt", "hang", "cut"].iter().cycle().skip(case))
            {
                origin.fault(backend, json!({"mode": mode})).await;
            }
            for first in 0..=12 - k {
                let reads = reads_for(&origin, &clip, &Vec::from_iter(first..first + k)).await;
                assert!(
                    reads.iter().all(|&reads| reads <= t as u64),
                    "k={k} t={t} without {down:?}: {reads:?}"
                );
                assert_eq!(reads.iter().sum::<u64>(), k as u64);
            }
            origin.heal().await;
        }
    }
}

#[tokio::test]
async fn the_ring_serves_every_window_and_the_batch_layout_every_set_in_one_round() {
    let clip = Clip::new(8, 500);
    let windows: Vec<_> = (0..=5).map(|first| Vec::from_iter(first..first + 3)).collect();
    for (layout, m, sets) in [("ring", 7, windows), ("batch", 5, subsets(8, 3).collect())] {
        let origin =
            Origin::start(&[&clip.path, "--cache", "0", "--layout", layout, "-m", &m.to_string()]);
        for down in subsets(m, 2) {
            for set in &sets {
                let path = format!(
                    "/plan/clip/index?strict=true&segments={},{},{}&down={},{}",
                    set[0], set[1], set[2], down[0], down[1]
                );
                assert_eq!(origin.json(&path).await["rounds"], 1);
            }
        }
        origin.take_down(&[1, 2]).await;
        eventually("both are known to be down", async || {
            origin.of_backends("state").await[1..3] == ["down", "down"]
        })
        .await;
        for set in &sets {
            assert_eq!(
                reads_for(&origin, &clip, set).await.into_iter().max(),
                Some(1),
                "{layout} {set:?}"
            );
        }
    }
}

#[tokio::test]
async fn plans_name_their_retriever_and_strict_refusals_their_witness() {
    let clip = Clip::new(12, 100);
    let origin = Origin::start(&[&clip.path]);
    let plan = async |query: &str| origin.json(&format!("/plan/clip/index?{query}")).await;
    let reads = [(4, 3), (5, 2), (6, 0)]
        .map(|(segment, backend)| json!({"segment": segment, "backend": backend, "round": 0}));
    assert_eq!(
        plan("segments=4-6&down=1").await,
        json!({"retriever": "consecutive", "rounds": 1, "reads": reads})
    );

    let summary = |plan: Value| (plan["retriever"].clone(), plan["rounds"].clone());
    assert_eq!(summary(plan("segments=6,4,5").await), (json!("consecutive"), json!(1)));
    assert_eq!(summary(plan("segments=0-").await), (json!("consecutive"), json!(4)));
    assert_eq!(summary(plan("segments=0,3,6").await), (json!("matching"), json!(1)));
    assert_eq!(summary(plan("segments=0,3,6&down=3,4").await), (json!("matching"), json!(3)));

    let refusal =
        problem(origin.get("/plan/clip/index?segments=0,1,3&down=3,4&strict=true").await, 409)
            .await;
    assert_eq!(refusal["witness"], json!({"segments": [0, 3], "backends": [0]}));
    problem(origin.get("/plan/clip/index?segments=0&down=0,3,4").await, 503).await;
}

#[tokio::test]
async fn lists_repeat_clamp_and_are_refused() {
    let clip = Clip::new(8, 100);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    assert_eq!(reads_for(&origin, &clip, &[5, 2, 5]).await.iter().sum::<u64>(), 2);
    assert_eq!(
        origin.bytes("/window/clip/index?segments=0,3,6-99").await,
        clip.joined([0, 3, 6, 7])
    );
    for (query, status) in [
        ("segments=8-", 416),
        ("segments=3-1", 400),
        ("segments=x", 400),
        ("", 400),
        ("segments=1&format=zip", 400),
        ("segments=1&init=maybe", 400),
    ] {
        problem(origin.get(&format!("/window/clip/index?{query}")).await, status).await;
    }
    let missing = problem(origin.get("/window/clip/720p?segments=0").await, 404).await;
    assert!(missing["detail"].as_str().unwrap().ends_with("it has index"));
}

#[tokio::test]
async fn ranges_of_segments_and_of_bytes() {
    let clip = Clip::new(24, 100);
    let origin = Origin::start(&[&clip.path]);
    let get = async |query: &str, range| {
        origin
            .request(Method::GET, &format!("/window/clip/index{query}"))
            .header("range", range)
            .send()
            .await
            .unwrap()
    };

    origin.bytes("/media/clip/6.ts").await;
    let response = get("", "segments=4-6").await;
    assert_eq!(response.status(), 206);
    let names = [
        "content-range",
        "cache-control",
        "stripecast-plan",
        "stripecast-rounds",
        "stripecast-retriever",
    ];
    assert_eq!(
        names.map(|name| header(&response, name)),
        ["segments 4-6/24", "no-store", "4=1, 5=2, 6=cache", "1", "consecutive"]
    );
    assert_eq!(response.bytes().await.unwrap(), clip.joined(4..7));
    assert_eq!(header(&get("", "segments=-2").await, "content-range"), "segments 22-23/24");
    assert_eq!(header(&get("", "segments=24-").await, "content-range"), "segments */24");

    let response = get("?segments=9,2,7", "bytes=50-249").await;
    assert_eq!(header(&response, "content-range"), "bytes 50-249/300");
    assert_eq!(response.bytes().await.unwrap(), clip.joined([9, 2, 7])[50..250]);
}

#[tokio::test]
async fn init_segments_come_where_they_change_and_gaps_add_nothing() {
    let clip = Clip::new(4, 700);
    clip.write("a.mp4", "first init");
    clip.write("b.mp4", "second init");
    let segments = "#EXT-X-MAP:URI=\"a.mp4\"\n#EXTINF:1,\n0.ts\n#EXTINF:1,\n1.ts\n#EXT-X-GAP\n#EXTINF:1,\nnone.ts\n\
                    #EXT-X-DISCONTINUITY\n#EXT-X-MAP:URI=\"b.mp4\"\n#EXTINF:1,\n3.ts\n";
    clip.write(
        "index.m3u8",
        format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n{segments}#EXT-X-ENDLIST\n"),
    );
    let origin = Origin::start(&[&clip.path]);
    let parts = [
        &b"first init"[..],
        &clip.segments[0],
        &clip.segments[1],
        b"second init",
        &clip.segments[3],
    ];
    assert_eq!(origin.bytes("/window/clip/index?segments=0-&init=true").await, parts.concat());
    assert!(origin.bytes("/window/clip/index?segments=2").await.is_empty());

    let archive = origin.bytes("/window/clip/index?segments=0-&init=true&format=tar").await;
    let folder = tempfile::tempdir().unwrap();
    tar::Archive::new(&archive[..]).unpack(&folder).unwrap();
    let names = ["000000.init.mp4", "000000.ts", "000001.ts", "000003.init.mp4", "000003.ts"];
    assert_eq!(
        tree(&folder),
        names.map(String::from).into_iter().zip(parts.map(Vec::from)).collect()
    );
}

#[tokio::test]
async fn a_windows_reads_are_in_flight_together() {
    let clip = Clip::new(30, 100);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    for backend in 0..5 {
        origin.fault(backend, json!({"mode": "slow", "latency_ms": 300})).await;
    }
    let overlapping = eventually("all stripes are busy at once", async || {
        let in_flight = origin.of_backends("in_flight").await;
        assert!(in_flight.iter().all(|reads| reads.as_u64() <= Some(1)), "{in_flight:?}");
        in_flight[..3] == [1, 1, 1]
    });
    let (body, ()) = tokio::join!(origin.bytes("/window/clip/index?segments=0-"), overlapping);
    assert_eq!(body, clip.joined(0..30));
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_window_with_its_init_segment_plays() {
    let (origin, file) = (Origin::start(&[DEMO]), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&file, origin.bytes("/window/demo/360p?segments=4-6&init=true").await).unwrap();
    let frames = |packets: String| packets.lines().count();
    assert_eq!(
        frames(packets(file.path().to_str().unwrap())) * 8,
        frames(packets(&format!("{DEMO}/360p.m3u8")))
    );
}
