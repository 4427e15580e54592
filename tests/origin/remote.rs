//! Backends across a network: nodes that fail at the level of TCP, and S3 buckets.

use futures_util::future::join_all;
use reqwest::Method;
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::{FAULTS, Mode};
use crate::common::s3::{BUCKET, S3Server};
use crate::common::*;

#[tokio::test]
async fn viewers_notice_nothing_of_two_faulty_nodes() {
    let clip = Clip::new(12, 1 << 20);
    let cluster = Cluster::new(5);
    let origin = &cluster.origin(&[&clip.path, "--cache", "0"]);
    for mode in FAULTS {
        cluster.set(&[1, 3], mode);
        let viewer = async |start| {
            for index in (0..12).cycle().skip(start).take(12) {
                assert!(
                    origin.bytes(&format!("/media/clip/{index}.ts")).await == clip.segments[index],
                    "{mode:?}"
                );
            }
        };
        // It may well answer every probe, so it has to be its reads that take it out.
        eventually("the faulty stripe is out", async || {
            join_all((0..4).map(viewer)).await;
            origin.of_backends("state").await[1] != "up"
        })
        .await;
        cluster.set(&[1, 3], Mode::Well);
        origin.heal().await;
    }
}

#[tokio::test]
async fn on_the_wire_a_window_asks_no_node_twice() {
    let clip = Clip::new(6, 100_000);
    let cluster = Cluster::new(5);
    drop(cluster.origin(&[&clip.path]));
    let is_wanted = |request: &&String| {
        clip.segments[2..5]
            .iter()
            .any(|segment| request.contains(blake3::hash(segment).to_hex().as_str()))
    };
    let window_reads = |id: usize, is_faulty: bool| {
        // After a failed read, the origin looks for the cause in the background. It asks the node
        // for its marker and then for the piece again, and that read is not the window's.
        let starts_diagnosis = |request: &&String| is_faulty && request.contains("stripecast.json");
        let requests = cluster.proxies[id].take_requests();
        let from_first_read = requests.iter().skip_while(|request| !is_wanted(request));
        from_first_read.take_while(|request| !starts_diagnosis(request)).filter(is_wanted).count()
    };
    for (mode, faulty) in
        FAULTS.into_iter().flat_map(|mode| [[0, 1], [2, 3], [0, 4]].map(|faulty| (mode, faulty)))
    {
        // A new origin has met no fault, and has nothing to probe or repair.
        let origin = cluster.origin(&["--read-only", "--cache", "0"]);
        origin.heal().await;
        cluster.proxies.iter().for_each(|proxy| drop(proxy.take_requests()));
        cluster.set(&faulty, mode);
        assert!(origin.bytes("/window/clip/index?segments=2-4").await == clip.joined(2..5));
        let asked: Vec<_> = (0..5).map(|id| window_reads(id, faulty.contains(&id))).collect();
        assert_eq!(asked.iter().max(), Some(&1), "{mode:?} on {faulty:?}: {asked:?}");
        cluster.set(&faulty, Mode::Well);
    }
}

#[tokio::test]
async fn real_backends_take_no_faults_and_no_strangers() {
    let cluster = Cluster::new(5);
    let origin = cluster.origin(&[]);
    problem(origin.change(Method::PUT, "/api/backends/0/fault", r#"{"mode":"down"}"#).await, 403)
        .await;
    let object = |key| client().get(format!("{}/v1/objects/{key}", cluster.proxies[0].url));
    problem(object("stripecast.json").send().await.unwrap(), 401).await;
    problem(object("..%2F..%2Fetc%2Fpasswd").bearer_auth(TOKEN).send().await.unwrap(), 400).await;
}

#[tokio::test]
async fn the_demo_plays_from_five_buckets_through_two_origins_while_one_is_stopped() {
    let mut servers: Vec<_> = (0..5).map(|id| S3Server::start(&format!("key{id}"))).collect();
    let table = |(id, server): (usize, &S3Server)| {
        let endpoint = &server.endpoint;
        format!(
            "[[backend]]\r\nurl = 's3://{BUCKET}/{id}'\r\nendpoint = '{endpoint}'\r\naccess-key-id = 'key{id}'\r\nsecret_access_key = 'key{id}-secret'\r\n"
        )
    };
    let config = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &config,
        format!(
            "\u{feff}cache = 0\r\n{}",
            String::from_iter(servers.iter().enumerate().map(table))
        ),
    )
    .unwrap();
    let config = config.path().to_str().unwrap();
    let writer = Origin::start(&[DEMO, "--config", config]);
    servers.remove(1);
    let follower = Origin::start(&["--read-only", "--config", config]);
    for origin in [&writer, &follower] {
        for (path, bytes) in tree(DEMO) {
            assert!(origin.bytes(&format!("/media/demo/{path}")).await == bytes, "{path}");
        }
        assert!(!format!("{}{}", origin.run(&["status"]), origin.server.log()).contains("-secret"));
    }
}

#[tokio::test]
async fn kinds_mix_and_flags_beat_variables_which_beat_the_file() {
    let (home, bucket) = (TempDir::new().unwrap(), S3Server::start("key"));
    let node = Server::node(&home.path().join("node"));
    let config = format!(
        "k = 9\nr = 0\nt = 2\nmax_age = 7\nbackends = ['disk', '{}', 's3://{BUCKET}']",
        node.url
    );
    std::fs::write(home.path().join("origin.toml"), config).unwrap();
    let mut command = program();
    command
        .args(["serve", DEMO, "-k", "4", "--listen", "127.0.0.1:0", "--config"])
        .arg(home.path().join("origin.toml"));
    command.envs([("STRIPECAST_K", "8"), ("STRIPECAST_R", "1"), ("STRIPECAST_TOKEN", TOKEN)]);

    // With no keys there is an error, and no search for some.
    assert!(text(&command.output().unwrap().stderr).contains("no keys for the bucket"));
    command.envs([
        ("AWS_ACCESS_KEY_ID", "key"),
        ("AWS_SECRET_ACCESS_KEY", "key-secret"),
        ("AWS_ENDPOINT_URL", &bucket.endpoint),
    ]);
    let server = Server::start(&mut command);
    let get = async |path| client().get(format!("{}{path}", server.url)).send().await.unwrap();
    let shape: serde_json::Value = get("/api/backends").await.json().await.unwrap();
    assert_eq!(["k", "t", "r", "m"].map(|name| shape[name].clone()), [4, 2, 1, 3]);
    assert_eq!(header(&get("/media/demo/master.m3u8").await, "cache-control"), "max-age=7");
    assert!(home.path().join("disk/stripecast.json").exists());
}
