//! Encoders that send their key as a password, or that speak WebDAV.

use std::process::Command;

use reqwest::Method;

use crate::common::{Origin, PLAIN, eventually, header, problem, text};

fn key_of(origin: &Origin, title: &str) -> String {
    origin.run(&["key", title])["key"].as_str().unwrap().into()
}

#[tokio::test]
async fn a_key_works_as_a_password_for_its_own_title_alone() {
    let origin = Origin::start(PLAIN);
    let key = key_of(&origin, "show");
    key_of(&origin, "other");
    let put = |path: &str| origin.request(Method::PUT, path).body("video");

    let challenge = put("/media/show/0.ts").send().await.unwrap();
    let schemes: Vec<_> = challenge.headers().get_all("www-authenticate").iter().collect();
    assert_eq!(schemes, ["Bearer realm=\"stripecast\"", "Basic realm=\"stripecast\""]);

    let detail = problem(challenge, 401).await["detail"].to_string();
    assert!(detail.contains("key") && detail.contains("Bearer"), "{detail}");

    let send = async |path, password: &str| {
        put(path).basic_auth("anyone", Some(password)).send().await.unwrap()
    };
    problem(send("/media/show/0.ts", "wrong").await, 403).await;
    problem(send("/media/other/0.ts", &key).await, 403).await;
    problem(send("/api/titles/show", &key).await, 401).await;
    assert_eq!(send("/media/show/0.ts", &key).await.status(), 201);
    assert_eq!(origin.bytes("/media/show/0.ts").await, b"video");
}

#[tokio::test]
async fn a_webdav_client_can_make_and_look_for_folders() {
    let origin = Origin::start(PLAIN);
    let key = key_of(&origin, "show");
    let request = |method: &str, path: &str| origin.request(method.parse().unwrap(), path);

    for base in [format!("/ingest/{key}/show"), "/media/show".into()] {
        let send = async |method, path| {
            let request = request(method, &format!("{base}/{path}")).basic_auth("", Some(&key));
            request.body(if method == "PUT" { "video" } else { "" }).send().await.unwrap()
        };
        assert_eq!(header(&send("OPTIONS", "").await, "dav"), "1");
        assert_eq!(send("MKCOL", "a&b/").await.status(), 201);

        let folder = send("PROPFIND", "a&b/").await;
        assert_eq!(folder.status(), 207);
        let folder = folder.text().await.unwrap();
        assert!(folder.contains("<collection/>") && folder.contains("/a&amp;b/<"), "{folder}");

        problem(send("PROPFIND", "a&b/1.ts").await, 404).await;
        assert!(send("PUT", "a&b/0.ts").await.status().is_success());
        let file = send("PROPFIND", "a&b/0.ts").await.text().await.unwrap();
        assert!(file.contains("<getcontentlength>5<"), "{file}");
    }

    for method in ["MKCOL", "PROPFIND"] {
        problem(request(method, "/media/show/").send().await.unwrap(), 401).await;
        problem(request(method, "/ingest/wrong/show/").send().await.unwrap(), 403).await;
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_pushes_with_the_key_as_its_password() {
    let origin = Origin::start(PLAIN);
    let url = format!("http://tv:{}@{}/media/show", key_of(&origin, "show"), origin.address());
    let arguments = format!(
        "-nostdin -v error -f lavfi -i smptebars=size=64x64:rate=10:duration=3 -g 10 \
         -f hls -hls_time 1 -hls_list_size 0 -method PUT {url}/live.m3u8"
    );
    let output = Command::new("ffmpeg").args(arguments.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));

    eventually("the playlist lists every segment", async || {
        let playlist = origin.get("/media/show/live.m3u8").await.text().await.unwrap();
        playlist.matches("#EXTINF").count() == 3
    })
    .await;
    assert_eq!(origin.json("/api/refusals").await["refusals"], serde_json::json!([]));
}
