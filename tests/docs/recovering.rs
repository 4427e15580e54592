//! Causes each loss that `docs/recovering.md` describes, and then does what the page says.

use std::fs;

use reqwest::{Method, StatusCode};
use serde_json::Value;
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::{Origin, PLAIN, Server, TOKEN, client, program, tree};
use crate::page::{blocks, commands_under, run};

const PAGE: &str = include_str!("../../docs/recovering.md");
const NEW_TOKEN: &str = "another-token";
const SEGMENTS: usize = 6;

#[tokio::test]
#[ignore = "needs bash"]
async fn an_empty_disk_is_filled_from_copies_or_from_parity() {
    for layout in ["consecutive", "parity"] {
        let clip = Clip::new(SEGMENTS, 1000);
        let origin = Origin::start(&[&clip.path, "--layout", layout, "--cache", "0"]);
        fs::remove_dir_all(origin.backend(2)).unwrap();
        fs::create_dir(origin.backend(2)).unwrap();
        assert_plays(&origin, &clip).await;

        run(commands_under(PAGE, "A lost disk"), origin.data.path(), &origin.server.url, TOKEN);
        assert!(origin.holders(&clip.segments[2]).contains(&2), "{layout}");
        origin.take_down(&[3, 4]).await;
        assert_plays(&origin, &clip).await;
    }
}

#[tokio::test]
#[ignore = "needs bash"]
async fn a_dead_backend_is_replaced_by_one_at_another_address() {
    for layout in ["consecutive", "parity"] {
        let clip = Clip::new(SEGMENTS, 1000);
        let origin = Origin::start(&[&clip.path, "--layout", layout, "--cache", "0"]);
        origin.take_down(&[2]).await;

        let disk = TempDir::new().unwrap();
        let commands = commands_under(PAGE, "At another address")
            .replace("/mnt/new/video", disk.path().to_str().unwrap());
        run(&commands, origin.data.path(), &origin.server.url, TOKEN);
        origin.take_down(&[3, 4]).await;
        assert_plays(&origin, &clip).await;
    }
}

#[tokio::test]
#[ignore = "needs bash and jq"]
async fn titles_are_rescued_from_a_store_that_has_lost_too_many_backends() {
    let clip = Clip::new(SEGMENTS, 1000);
    let mut origin = Origin::start(PLAIN);
    origin.run(&["add", &clip.path, "--private"]);
    origin.server.kill();
    for id in 0..3 {
        fs::remove_dir_all(origin.backend(id)).unwrap();
    }

    origin.restart(&["--salvage"]);
    let folder = TempDir::new().unwrap();
    let commands = commands_under(PAGE, "More than r lost backends");
    run(commands, folder.path(), &origin.server.url, TOKEN);
    assert!(tree(folder.path().join("rescued/clip")) == tree(&clip.path));
    let listing = fs::read(folder.path().join("titles.json")).unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&listing).unwrap()["titles"][0]["private"], true);

    let new_origin = Origin::start(PLAIN);
    let commands = blocks(PAGE, "sh").into_iter().find(|block| block.contains("add rescued"));
    run(commands.unwrap(), folder.path(), &new_origin.server.url, TOKEN);
    assert_eq!(new_origin.get("/media/clip/index.m3u8").await.status(), 404);
    new_origin.change(Method::PATCH, "/api/titles/clip", r#"{"private":false}"#).await;
    assert_plays(&new_origin, &clip).await;
}

#[tokio::test]
async fn an_origin_with_a_new_disk_and_a_new_token_honours_old_keys_and_links() {
    let cluster = Cluster::new(3);
    let lost = cluster.origin(&["-k", "2", "-r", "1"]);
    let grants = Grants::made_by(&lost);
    drop(lost);

    let mut command_line = commands_under(PAGE, "A lost origin").to_owned();
    for (name, (node, _)) in ["a", "b", "c"].into_iter().zip(&cluster.nodes) {
        command_line = command_line.replace(&format!("http://{name}:9000"), &node.url);
    }
    let data = TempDir::new().unwrap();
    let origin = Server::start(
        program()
            .args(command_line.split_whitespace().skip(1))
            .args(["--listen", "127.0.0.1:0", "--token", NEW_TOKEN, "--node-token", TOKEN])
            .env("STRIPECAST_DATA", data.path()),
    );

    assert_eq!(grants.view(&origin).await, 200);
    assert!(grants.push(&origin).await.is_success());
    assert_eq!(remove_title(&origin, TOKEN).await, 401);
    assert_eq!(remove_title(&origin, NEW_TOKEN).await, 204);
}

#[tokio::test]
async fn rotating_voids_a_leaked_key_or_link() {
    let origin = Origin::start(PLAIN);
    let grants = Grants::made_by(&origin);

    origin.run(&["key", "clip", "--rotate"]);
    assert!(grants.push(&origin.server).await.is_client_error());
    assert_eq!(grants.view(&origin.server).await, 200);

    origin.run(&["sign", "clip", "--rotate"]);
    assert_eq!(grants.view(&origin.server).await, 403);
}

#[tokio::test]
#[ignore = "needs bash and jq"]
async fn nothing_that_a_leaked_token_gave_works_after_the_steps() {
    let cluster = Cluster::new(3);
    let old_origin = cluster.origin(&["-k", "2", "-r", "1"]);
    let grants = Grants::made_by(&old_origin);
    drop(old_origin);

    // The nodes come back at their old addresses, because the catalog has those.
    let (mut nodes, mut serve) = (Vec::new(), program());
    serve.args(["serve", "--listen", "127.0.0.1:0"]);
    for ((mut node, data), proxy) in cluster.nodes.into_iter().zip(&cluster.proxies) {
        node.kill();
        let address = node.url.trim_start_matches("http://");
        let mut command = program();
        command.args(["node", "--listen", address, "--token", "new-node-token", "--data"]);
        nodes.push((Server::start(command.arg(data.path())), data));
        serve.args(["--backend", &proxy.url]);
    }
    let data = TempDir::new().unwrap();
    serve.args(["--token", NEW_TOKEN, "--node-token", "new-node-token"]);
    serve.args(["--signing-key", &"new-secret".repeat(4), "--data"]).arg(data.path());
    let origin = Server::start(&mut serve);
    run(commands_under(PAGE, "A leaked secret"), data.path(), &origin.url, NEW_TOKEN);

    assert_eq!(grants.view(&origin).await, 403);
    assert!(grants.push(&origin).await.is_client_error());
    assert_eq!(remove_title(&origin, TOKEN).await, 401);
}

/// What the holder of the token has handed out for the private title `clip`.
struct Grants {
    stream_key: String,
    link_token: String,
}

impl Grants {
    /// Adds the title to `origin`, and makes a key and a link.
    fn made_by(origin: &Origin) -> Self {
        origin.run(&["add", &Clip::new(SEGMENTS, 1000).path, "--private"]);
        Self {
            stream_key: origin.run(&["key", "clip"])["key"].as_str().unwrap().into(),
            link_token: origin.run(&["sign", "clip"])["token"].as_str().unwrap().into(),
        }
    }

    async fn view(&self, origin: &Server) -> StatusCode {
        let url = format!("{}/s/{}/media/clip/0.ts", origin.url, self.link_token);
        client().get(url).send().await.unwrap().status()
    }

    async fn push(&self, origin: &Server) -> StatusCode {
        let url = format!("{}/ingest/{}/clip/new.ts", origin.url, self.stream_key);
        client().put(url).body("video").send().await.unwrap().status()
    }
}

async fn remove_title(origin: &Server, token: &str) -> StatusCode {
    let request = client().request(Method::DELETE, format!("{}/api/titles/clip", origin.url));
    request.bearer_auth(token).send().await.unwrap().status()
}

async fn assert_plays(origin: &Origin, clip: &Clip) {
    assert!(origin.bytes("/window/clip/index?segments=0-").await == clip.joined(0..SEGMENTS));
}
