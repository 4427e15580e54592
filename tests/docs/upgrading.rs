//! Follows `docs/upgrading.md` on the store that release 0.1.0 wrote.

use std::fs;
use std::sync::Arc;

use tempfile::TempDir;

use crate::common::{Origin, PLAIN, TOKEN, eventually, tree};
use crate::page::{commands_under, run};

const PAGE: &str = include_str!("../../docs/upgrading.md");
const FORMAT_1_STORE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stores/format-1");

#[tokio::test]
#[ignore = "needs bash, curl and jq"]
async fn a_read_only_origin_goes_first_and_the_writer_then_upgrades_the_store() {
    let data = Arc::new(TempDir::new().unwrap());
    for (path, bytes) in tree(FORMAT_1_STORE) {
        let path = data.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, bytes).unwrap();
    }

    let reader = Origin::start_in(data.clone(), "127.0.0.1:0", &["--read-only"]);
    assert_eq!(reader.json("/api/origin").await["format"], 1);
    let playlist = reader.bytes("/media/match/index.m3u8").await;

    let writer = reader.beside(PLAIN);
    let log_line = "upgraded the store from format 1 to format 2";
    assert!(PAGE.contains(log_line));
    eventually("the writer logs the upgrade", async || writer.server.log().contains(log_line))
        .await;

    let checks = commands_under(PAGE, "From 0.1.0 to 0.2.0");
    let printed = run(checks, data.path(), &writer.server.url, TOKEN);
    assert_eq!(printed.lines().next(), Some("2"));
    assert_eq!(reader.bytes("/media/match/index.m3u8").await, playlist);
}
