//! One writer at a time on buckets: on a real S3 server, and on services that promise less.

use std::sync::Arc;

use reqwest::Method;
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::mock_bucket::{Lag, MockBucket};
use crate::common::s3::BUCKET;
use crate::common::seaweedfs::SeaweedFs;
use crate::common::*;

/// An origin with k = 2 and r = 1, and with one backend at each of three `endpoints`.
fn origin_on(endpoints: [&str; 3], args: &[&str]) -> Origin {
    let mut command = program();
    command.envs([("AWS_ACCESS_KEY_ID", "key"), ("AWS_SECRET_ACCESS_KEY", "key-secret")]);
    command.env("STRIPECAST_LOG", "info,stripecast::origin::bucket_check=debug");

    let mut all_args = Vec::new();
    for (id, endpoint) in endpoints.iter().enumerate() {
        all_args.push(format!("--backend=s3://{BUCKET}/backend-{id}?endpoint={endpoint}"));
    }
    all_args.extend(["-k2", "-r1", "--cache=0"].iter().chain(args).map(|arg| arg.to_string()));
    Origin::start_as(command, Arc::new(TempDir::new().unwrap()), "127.0.0.1:0", &all_args)
}

async fn three_mocks() -> [MockBucket; 3] {
    [MockBucket::start().await, MockBucket::start().await, MockBucket::start().await]
}

fn endpoints(buckets: &[MockBucket; 3]) -> [&str; 3] {
    buckets.each_ref().map(|bucket| bucket.endpoint.as_str())
}

/// Waits until the origin has logged that this many buckets passed its check.
async fn wait_for_good_buckets(origin: &Origin, count: usize) {
    eventually("the buckets are checked", async || {
        origin.server.log().matches("lists and returns a new object at once").count() == count
    })
    .await;
}

async fn assert_a_second_writer_fences_the_first(endpoints: [&str; 3]) {
    let clip = Clip::new(3, 100_000);
    let first = origin_on(endpoints, &[]);
    wait_for_good_buckets(&first, 3).await;
    first.run(&["add", &clip.path, "--title", "first"]);

    let second = origin_on(endpoints, &[]);
    second.run(&["add", &clip.path, "--title", "second"]);
    assert!(!first.change(Method::DELETE, "/api/titles/first", "").await.status().is_success());
    assert!(first.json("/api/backends").await["read_only"].is_string());
    second.run(&["add", &clip.path, "--title", "third"]);
    drop((first, second));

    let reader = origin_on(endpoints, &["--read-only"]);
    for title in ["first", "second", "third"] {
        assert!(
            reader.bytes(&format!("/window/{title}/index?segments=0-")).await == clip.joined(0..3)
        );
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn fencing_holds_on_a_service_that_ignores_conditional_writes() {
    let buckets = three_mocks().await;
    assert_a_second_writer_fences_the_first(endpoints(&buckets)).await;
    for bucket in &buckets {
        assert_eq!(bucket.contents.lock().conditional_requests, 0);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bucket_that_lags_is_named_at_the_start() {
    let buckets = three_mocks().await;
    wait_for_good_buckets(&origin_on(endpoints(&buckets), &[]), 3).await;
    buckets[1].contents.lock().lag = Some(Lag::Listing);
    buckets[2].contents.lock().lag = Some(Lag::Reading);

    let origin = origin_on(endpoints(&buckets), &[]);
    wait_for_good_buckets(&origin, 1).await;
    for (id, call) in [(1, "list"), (2, "return")] {
        let (backend, warning) =
            (format!("backend {id} (s3://"), format!("cannot fence: it did not {call}"));
        eventually("the bucket is named", async || {
            let log = origin.server.log();
            log.lines().any(|line| line.contains(&backend) && line.contains(&warning))
        })
        .await;
    }
    for bucket in &buckets {
        assert!(!bucket.contents.lock().objects.keys().any(|key| key.contains("/tmp/")));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_check_writes_nothing_on_a_blank_bucket_or_from_a_read_only_origin() {
    let buckets = three_mocks().await;
    wait_for_good_buckets(&origin_on(endpoints(&buckets), &[]), 3).await;
    buckets[0].contents.lock().writes.clear();
    *buckets[2].contents.lock() = Default::default();

    let _reader = origin_on(endpoints(&buckets), &["--read-only"]);
    let writer = origin_on(endpoints(&buckets), &[]);
    wait_for_good_buckets(&writer, 2).await;
    let checks = |id: usize| {
        buckets[id].contents.lock().writes.iter().filter(|key| key.contains("/tmp/")).count()
    };
    assert_eq!((checks(0), checks(2)), (1, 0));
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn a_second_writer_fences_the_first_on_seaweedfs() {
    let server = SeaweedFs::start(BUCKET);
    assert_a_second_writer_fences_the_first([server.endpoint.as_str(); 3]).await;
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn titles_are_repaired_and_swept_on_seaweedfs() {
    let server = SeaweedFs::start(BUCKET);
    let clip = Clip::new(50, 1000);
    let origin = origin_on([server.endpoint.as_str(); 3], &[&clip.path, "--grace", "0"]);
    assert_eq!(origin.run(&["repair", "--check"])["healthy"], true);

    origin.run(&["rm", "clip"]);
    eventually("both copies of every file are swept", async || {
        origin.metric("swept_copies_total").await >= 2.0 * 51.0
    })
    .await;
    let report = origin.run(&["repair"]);
    assert_eq!(report["healthy"], true, "{report}");
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn a_standby_takes_over_from_a_killed_writer_on_seaweedfs() {
    let server = SeaweedFs::start(BUCKET);
    let start = || origin_on([server.endpoint.as_str(); 3], &["--standby", "--takeover-after=3s"]);
    let role = async |origin: &Origin| origin.json("/api/origin").await["role"].clone();
    let clip = Clip::new(3, 100_000);

    let mut writer = start();
    eventually("the first origin writes", async || role(&writer).await == "writer").await;
    let standby = start();
    standby.run(&["add", &clip.path, "--title", "before"]);
    assert_eq!(role(&standby).await, "standby");

    writer.server.kill();
    eventually("the standby takes over", async || role(&standby).await == "writer").await;
    standby.run(&["add", &clip.path, "--title", "after"]);
    for title in ["before", "after"] {
        let window = standby.bytes(&format!("/window/{title}/index?segments=0-")).await;
        assert!(window == clip.joined(0..3));
    }
}
