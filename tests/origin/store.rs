//! What is on the backends, and what survives restarts and crashes.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use reqwest::Method;
use serde_json::{Value, json};

use crate::common::clip::Clip;
use crate::common::*;

#[test]
fn the_backends_hold_the_papers_table_two() {
    let clip = Clip::new(9, 1000);
    let origin = Origin::start(&[&clip.path]);
    let row = |backend| {
        String::from_iter(
            clip.segments
                .iter()
                .map(|segment| if origin.holders(segment).contains(&backend) { '1' } else { '.' }),
        )
    };
    assert_eq!(
        [0, 1, 2, 3, 4].map(row),
        ["1..1..1..", ".1..1..1.", "..1..1..1", "111111111", "111111111"]
    );
}

#[test]
fn the_disks_hold_little_more_than_r_plus_one_copies() {
    for (n, k, t, r) in [(9, 3, 1, 2), (10, 7, 2, 1), (2, 5, 1, 3), (12, 4, 3, 0)] {
        let clip = Clip::new(n, 200_000);
        let origin = Origin::start(&[
            clip.path.clone(),
            format!("-k{k}"),
            format!("-t{t}"),
            format!("-r{r}"),
        ]);
        let size =
            |folder: &std::path::Path| tree(folder).values().map(Vec::len).sum::<usize>() as f64;
        let ratio = size(origin.data.path()) / size(clip.path.as_ref()) / f64::from(r + 1);
        assert!((1.0..1.02).contains(&ratio), "n={n} k={k} t={t} r={r}: {ratio}");
    }
}

#[test]
fn a_segment_at_two_positions_gets_the_holders_of_both() {
    let clip = Clip::new(2, 100);
    clip.write(
        "index.m3u8",
        "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n0.ts\n#EXTINF:1,\n1.ts\n#EXTINF:1,\n0.ts\n",
    );
    assert_eq!(Origin::start(&[&clip.path]).holders(&clip.segments[0]), [0, 2, 3, 4]);
}

#[tokio::test]
async fn a_restart_keeps_the_titles_and_the_shape_and_writes_nothing() {
    let clip = Clip::new(5, 1000);
    let mut origin = Origin::start(&[&clip.path, "-k", "2", "-r", "1"]);
    let before = tree(origin.data.path());
    origin.restart(&[&clip.path, "-k", "6"]);
    assert!(origin.server.log().contains("flags differ"));
    assert!(tree(origin.data.path()) == before);

    // Any m − r backends are enough, and an empty folder is left alone.
    std::fs::remove_dir_all(origin.backend(2)).unwrap();
    origin.restart(PLAIN);
    assert_eq!(origin.bytes("/window/clip/index?segments=0-").await, clip.joined(0..5));
    origin.run(&["add", &clip.path, "--title", "other"]);
    assert_eq!(origin.of_backends("state").await, ["up", "up", "blank"]);
    assert!(!origin.backend(2).exists());
}

#[tokio::test]
async fn one_replica_is_enough_to_salvage_a_title() {
    let clip = Clip::new(5, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    origin.server.kill();
    (0..4).for_each(|id| std::fs::remove_dir_all(origin.backend(id)).unwrap());
    origin.restart(&["--salvage"]);
    assert_eq!(origin.bytes("/window/clip/index?segments=0-").await, clip.joined(0..5));
    problem(origin.change(Method::DELETE, "/api/titles/clip", "").await, 403).await;
}

#[test]
fn a_partial_export_keeps_the_files_that_are_left() {
    let clip = Clip::new(5, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    let mut expected = tree(&clip.path);
    let lost = expected.remove("2.ts").unwrap();
    origin.server.kill();
    origin.copies(&lost).values().for_each(|copy| std::fs::remove_file(copy).unwrap());
    origin.restart(&["--salvage"]);

    let folder = tempfile::tempdir().unwrap();
    let export = ["export", "clip", folder.path().to_str().unwrap()];
    assert_eq!(origin.try_run(&export).status.code(), Some(1));
    assert!(tree(&folder).is_empty());

    let output = origin.try_run(&[&export[..], &["--partial"]].concat());
    assert_eq!(output.status.code(), Some(1));
    assert!(text(&output.stderr).contains("left out 2.ts"), "{output:?}");
    assert!(tree(&folder) == expected);
}

#[tokio::test]
async fn a_foreign_or_newer_backend_is_refused_by_name() {
    let (mut ours, theirs) = (Origin::start(PLAIN), Origin::start(PLAIN));
    ours.server.kill();
    let marker = |origin: &Origin| origin.backend(2).join("stripecast.json");
    let newer =
        std::fs::read_to_string(marker(&ours)).unwrap().replace("\"format\":2", "\"format\":3");
    for (content, cause) in [
        (std::fs::read_to_string(marker(&theirs)).unwrap(), "another store"),
        (newer, "newer format 3"),
    ] {
        std::fs::write(marker(&ours), content).unwrap();
        let output = program()
            .args(["serve", "--listen", "0", "--data"])
            .arg(ours.data.path())
            .output()
            .unwrap();
        let error = text(&output.stderr);
        assert!(
            output.status.code() == Some(1) && error.contains("backend-2") && error.contains(cause),
            "{error}"
        );
    }
}

#[tokio::test]
async fn changes_need_the_token_which_the_first_start_makes() {
    let data = tempfile::tempdir().unwrap();
    let server = Server::start(
        program().args(["serve", DEMO, "--listen", "127.0.0.1:0", "--data"]).arg(data.path()),
    );
    assert_eq!(data.path().join("token").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    for (method, path) in [
        (Method::DELETE, "/api/titles/demo"),
        (Method::PUT, "/api/backends/0/fault"),
        (Method::PUT, "/media/demo/x"),
        (Method::POST, "/api/repair"),
    ] {
        problem(
            client()
                .request(method, format!("{}{path}", server.url))
                .bearer_auth("guess")
                .send()
                .await
                .unwrap(),
            401,
        )
        .await;
    }
    let backends: Value = client()
        .get(format!("{}/api/backends", server.url))
        .send()
        .await
        .unwrap()
        .json()
        .await
        .unwrap();
    assert!(backends["backends"][0].get("address").is_none());
    let removed = program()
        .args(["rm", "demo", "--origin", &server.url, "--data"])
        .arg(data.path())
        .output()
        .unwrap();
    assert_eq!(text(&removed.stdout), "Removed demo\n");
}

#[tokio::test]
async fn writes_get_stand_ins_or_are_refused_whole() {
    let (clip, origin) = (Clip::new(6, 1000), Origin::start(&["--grace", "0"]));
    origin.take_down(&[0, 3]).await;
    origin.run(&["add", &clip.path]);
    assert!(clip.segments.iter().all(|segment| origin.holders(segment) == [1, 2, 4]));

    origin.take_down(&[4]).await;
    problem(origin.change(Method::PUT, "/api/titles/second", clip.tar()).await, 503).await;
    problem(origin.change(Method::DELETE, "/api/titles/clip", "").await, 503).await;

    origin.heal().await;
    let is_home =
        |(index, segment): (usize, &Vec<u8>)| origin.holders(segment) == [index % 3, 3, 4];
    eventually("every segment is handed back", async || {
        clip.segments.iter().enumerate().all(is_home)
    })
    .await;
    assert_eq!(origin.run(&["ls"])["titles"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_stale_backend_revives_nothing_and_its_litter_goes() {
    let clip = Clip::new(3, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    origin.take_down(&[3, 4]).await;
    origin.run(&["rm", "clip"]);
    for id in [0, 1] {
        std::fs::rename(origin.backend(id), origin.data.path().join(format!("away-{id}"))).unwrap();
    }
    origin.restart(&["--grace", "0"]);
    assert_eq!(origin.json("/api/titles").await, json!({"titles": []}));
    eventually("the pieces are swept", async || {
        clip.segments.iter().all(|segment| origin.holders(segment).is_empty())
    })
    .await;
}

#[tokio::test]
async fn after_kill_9_a_title_is_wholly_old_or_wholly_new() {
    let versions = [Clip::seeded(20, 2000, 1), Clip::seeded(25, 2000, 2)];
    let (mut origin, mut rng) = (Origin::start(PLAIN), fastrand::Rng::with_seed(7));
    let (mut stored, mut outcomes) = (None, BTreeMap::new());
    let served = async |origin: &Origin| {
        let response = origin.get("/window/clip/index?segments=0-").await;
        if response.status() == 404 {
            return None;
        }
        let body = response.bytes().await.unwrap();
        let version = versions.iter().position(|clip| clip.segments.concat() == body);
        Some(version.expect("a whole version"))
    };
    // The kill comes later after each change that it prevented, and so hunts around the commit.
    let mut delays = [Duration::from_millis(20); 2];
    for step in 0..40 {
        let wanted = [Some(0), Some(1), None]
            .into_iter()
            .filter(|&version| version != stored)
            .nth(step % 2)
            .unwrap();
        let request = match wanted {
            Some(version) => {
                origin.request(Method::PUT, "/api/titles/clip").body(versions[version].tar())
            }
            None => origin.request(Method::DELETE, "/api/titles/clip"),
        };
        let (reply, delay) = (
            tokio::spawn(request.bearer_auth(TOKEN).send()),
            &mut delays[usize::from(wanted.is_none())],
        );
        tokio::time::sleep(delay.mul_f64(0.8 + 0.4 * rng.f64())).await;
        origin.server.kill();
        let acknowledged = reply.await.unwrap().is_ok_and(|reply| reply.status().is_success());
        origin.restart(PLAIN);

        // A backend that is slow at the start may yet produce the change. The next write decides,
        // even one that finds nothing to do.
        let at_first = served(&origin).await;
        problem(origin.change(Method::DELETE, "/api/titles/other", "").await, 404).await;
        let found = served(&origin).await;
        assert!(
            [(wanted, wanted), (stored, wanted), (stored, stored)].contains(&(at_first, found))
                && (at_first == wanted || !acknowledged),
            "{stored:?} to {wanted:?} gave {at_first:?}, then {found:?}; acknowledged: {acknowledged}"
        );
        origin.restart(PLAIN);
        assert_eq!(served(&origin).await, found);

        *delay = delay.mul_f64(if found == wanted { 0.7 } else { 1.6 });
        *outcomes.entry(found == wanted).or_insert(0) += 1;
        stored = found;
    }
    assert_eq!(outcomes.len(), 2, "the kills must fall on both sides of the commit: {outcomes:?}");
}

#[tokio::test]
async fn followers_see_changes_and_a_second_writer_fences_the_first() {
    let (clip, first) = (Clip::new(3, 100), Origin::start(&[DEMO]));
    let before = tree(first.data.path());
    let follower = first.beside(&["--read-only"]);
    problem(follower.change(Method::DELETE, "/api/titles/demo", "").await, 403).await;
    assert!(tree(first.data.path()) == before);

    first.run(&["add", &clip.path]);
    eventually("the follower has the title", async || {
        follower.get("/media/clip/0.ts").await.status() == 200
    })
    .await;

    let second = first.beside(PLAIN);
    second.run(&["rm", "demo"]);
    problem(first.change(Method::DELETE, "/api/titles/clip", "").await, 409).await;
    for origin in [&first, &follower, &second] {
        eventually("all agree", async || origin.get("/api/titles/demo").await.status() == 404)
            .await;
        assert_eq!(origin.bytes("/media/clip/1.ts").await, clip.segments[1]);
    }
}

#[tokio::test]
#[ignore = "needs the test data"]
async fn other_projects_packages_come_back_whole_with_two_backends_down() {
    let folder = test_data().join("packages");
    let origin = Origin::start(&[folder.to_str().unwrap(), "--cache", "0"]);
    origin.take_down(&[0, 3]).await;
    let titles = origin.json("/api/titles").await["titles"].as_array().unwrap().clone();
    assert_eq!(titles.len(), 19);
    for title in titles {
        let (name, out) = (title["name"].as_str().unwrap(), tempfile::tempdir().unwrap());
        origin.run(&["export", name, out.path().to_str().unwrap()]);
        assert!(tree(&out) == tree(folder.join(name)), "{name}");

        let spans = |track: &Value| {
            json!(
                track["segments"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|s| [&s["path"], &s["range"]])
                    .collect::<Vec<_>>()
            )
            .to_string()
        };
        let expected: Value = serde_json::from_slice(
            &std::fs::read(folder.join(format!("{name}.expected.json"))).unwrap(),
        )
        .unwrap();
        let expected = expected["tracks"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|track| track["iframes_only"] != true);
        let mut found = Vec::new();
        for track in title["tracks"].as_array().unwrap() {
            found.push(spans(
                &origin
                    .json(&format!("/api/titles/{name}/tracks/{}", track["id"].as_str().unwrap()))
                    .await,
            ));
        }
        found.sort();
        assert_eq!(
            found,
            Vec::from_iter(expected.map(spans).collect::<std::collections::BTreeSet<_>>()),
            "{name}"
        );
    }
}
