//! Folders, manifests and tar archives, as people really have them.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Stdio;

use reqwest::Method;
use serde_json::json;
use tar::EntryType::{self, Fifo, Link, Regular, Symlink};
use tempfile::TempDir;

use crate::common::clip::{Clip, playlist};
use crate::common::*;

fn playlist_of(urls: &[&str]) -> String {
    let entries = String::from_iter(urls.iter().map(|url| format!("#EXTINF:1,\n{url}\n")));
    format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n{entries}#EXT-X-ENDLIST\n")
}

fn folder(files: &[(&str, &str)]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for (name, content) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
    }
    folder
}

fn at(folder: &TempDir, name: &str) -> String {
    folder.path().join(name).to_str().unwrap().into()
}

/// Entries as kind, name, and content or target. The names are written unchecked.
fn tar(entries: &[(EntryType, &str, &str)]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(kind, name, text) in entries {
        let mut header = tar::Header::new_gnu();
        let (content, target) =
            if matches!(kind, Link | Symlink) { ("", text) } else { (text, "") };
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_link_name_literal(target).unwrap();
        header.set_entry_type(kind);
        header.set_size(content.len() as u64);
        header.set_cksum();
        builder.append(&header, content.as_bytes()).unwrap();
    }
    builder.into_inner().unwrap()
}

fn exported(origin: &Origin, title: &str) -> BTreeMap<String, Vec<u8>> {
    let out = TempDir::new().unwrap();
    origin.run(&["export", title, &at(&out, "")]);
    tree(&out)
}

fn names(origin: &Origin, title: &str) -> Vec<String> {
    exported(origin, title).into_keys().collect()
}

#[track_caller]
fn assert_refused(origin: &Origin, args: &[&str], cause: &str) {
    let output = origin.try_run(args);
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    assert!(text(&output.stderr).contains(cause), "{output:?}");
}

#[test]
fn odd_names_go_in_and_come_out() {
    let (title, long) = ("My Film (2020) ü", format!("{}.ts", "long".repeat(50)));
    let urls = ["./a%20b.TS?v=1", "a+b.ts", "100%.ts", "%C3%A9.ts", &long];
    let untidy = format!("\u{feff}{}", playlist_of(&urls).replace('\n', " \r\n\r\n"));
    let files = ["a b.TS", "a+b.ts", "100%.ts", "é.ts", &long].map(|name| (name, name));
    let source = folder(&[&files[..], &[("INDEX.M3U8", untidy.trim_end())]].concat());
    let origin = Origin::start(PLAIN);
    let added = origin.run(&["add", &at(&source, ""), "--title", title]);
    assert_eq!(added["titles"][0]["tracks"][0]["count"], 5);
    assert_eq!(exported(&origin, title), tree(&source));
    origin.run(&["rm", title]);
    assert_refused(&origin, &["rm", title], "there is no title");
}

#[test]
fn latin_1_names_are_read_as_text() {
    let (source, origin) = (folder(&[("0.ts", "")]), Origin::start(PLAIN));
    let manifest = source.path().join(OsStr::from_bytes(b"caf\xe9.m3u8"));
    fs::write(&manifest, playlist(0..1, true)).unwrap();
    assert!(origin.command(&["add"]).arg(manifest).output().unwrap().status.success());
    assert_eq!(names(&origin, "café"), ["0.ts", "café.m3u8"]);
}

#[test]
fn a_folder_brings_all_but_hidden_files_and_a_manifest_only_its_own() {
    let source = folder(&[
        ("film/index.m3u8", &playlist(0..1, true)),
        ("film/0.ts", ""),
        ("film/notes.txt", ""),
        ("film/._index.m3u8", "junk"),
        ("film/.git/config", ""),
        ("deep/hls/index.m3u8", ""),
    ]);
    let origin = Origin::start(PLAIN);
    let said = text(&origin.try_run(&["add", &at(&source, "")]).stderr);
    assert!(said.contains("1 file that no manifest names"), "{said}");
    assert!(said.contains("deep was left out"), "{said}");
    assert_eq!(names(&origin, "film"), ["0.ts", "index.m3u8", "notes.txt"]);

    origin.run(&["add", &at(&source, "film/index.m3u8")]);
    assert_eq!(names(&origin, "film"), ["0.ts", "index.m3u8"]);
    symlink("film/index.m3u8", at(&source, "latest.m3u8")).unwrap();
    origin.run(&["add", &at(&source, "latest.m3u8")]);
    assert_eq!(names(&origin, "latest"), ["0.ts", "index.m3u8"]);
}

#[tokio::test]
async fn a_lone_manifest_is_served_with_all_that_it_leads_to_and_nothing_else() {
    let main = playlist_of(&["1.ts", "#EXT-X-GAP\n/none.ts", "3.ts"])
        + "#EXT-X-DATERANGE:ID=\"b\",X-ASSET-LIST=\"break/list.json\"\n";
    let mpd = "<MPD type='dynamic'><Period><AdaptationSet><Representation id='v'>\
               <SegmentTemplate media='v/$Number$.m4s' duration='2'/>\
               </Representation></AdaptationSet></Period></MPD>";
    let source = folder(&[
        ("hls.m3u8", &main),
        ("1.ts", "one"),
        ("3.ts", "three"),
        ("break/list.json", r#"{"ASSETS": [{"URI": "ad.m3u8", "DURATION": 1}]}"#),
        ("break/ad.m3u8", &playlist_of(&["ad.ts"])),
        ("break/ad.ts", ""),
        ("dash.mpd", mpd),
        ("v/71.m4s", ""),
        ("v/private.m4s", ""),
    ]);
    let origin = Origin::start(PLAIN);

    origin.run(&["add", &at(&source, "hls.m3u8"), "--title", "hls"]);
    let expected = ["1.ts", "3.ts", "break/ad.m3u8", "break/ad.ts", "break/list.json", "hls.m3u8"];
    assert_eq!(names(&origin, "hls"), expected);
    assert_eq!(origin.bytes("/window/hls/hls?segments=0-2").await, b"onethree");

    origin.run(&["add", &at(&source, "dash.mpd"), "--title", "dash"]);
    assert_eq!(names(&origin, "dash"), ["dash.mpd", "v/71.m4s"]);
}

#[test]
fn add_goes_on_past_a_bad_title_and_says_which_it_replaced() {
    let list = &*playlist_of(&["0.ts"]);
    let films = folder(&[("a/i.m3u8", list), ("b/i.m3u8", list), ("b/0.ts", "video")]);
    let origin = Origin::start(PLAIN);
    for verb in ["Added", "Replaced"] {
        let output = origin.try_run(&["add", &at(&films, "")]);
        assert_eq!(output.status.code(), Some(1));
        assert!(text(&output.stdout).starts_with(&format!("{verb} b")));
        let errors = text(&output.stderr);
        assert!(errors.contains("0.ts") && errors.contains("1 of 2 titles"), "{errors}");
    }
    let segments = folder(&[("init.mp4", "init"), ("0.m4s", "video")]);
    assert_refused(&origin, &["add", &at(&segments, "")], "there is no manifest");
    assert_refused(&origin, &["add", &at(&films, "b"), "--ladder", "720,480"], "--ladder=");
}

#[test]
fn a_hidden_segment_is_not_just_called_missing() {
    let source = folder(&[("a.m3u8", &playlist_of(&[".parts/0.ts"])), (".parts/0.ts", "")]);
    let origin = Origin::start(PLAIN);
    assert_refused(&origin, &["add", &at(&source, ""), "--title", "a"], "there, but hidden");
    origin.run(&["add", &at(&source, "a.m3u8")]);
    assert_eq!(exported(&origin, "a"), tree(&source));
}

#[test]
fn links_are_followed_only_within_a_title() {
    let (clip, origin) = (Clip::new(1, 10), Origin::start(PLAIN));
    let (inside, outside) = (Path::new(&clip.path), folder(&[("private", "")]));
    symlink("0.ts", inside.join("1.ts")).unwrap();
    symlink(outside.path().join("private"), inside.join("2.ts")).unwrap();
    symlink(outside.path(), inside.join("ü")).unwrap();
    clip.write("index.m3u8", playlist(0..2, true));
    let warnings = ["2.ts", "ü"].map(|name| {
        format!("{name:?} was left out: it is a link to outside the title; copy it in")
    });
    assert_eq!(origin.run(&["add", &clip.path])["titles"][0]["warnings"], json!(warnings));

    for url in ["2.ts", "ü/private"] {
        clip.write("index.m3u8", playlist_of(&[url]));
        assert_refused(&origin, &["add", &clip.path], "a link to outside");
        assert_refused(&origin, &["add", &format!("{}/index.m3u8", clip.path)], "line 4");
    }
    assert_eq!(names(&origin, "clip"), ["0.ts", "1.ts", "index.m3u8"]);
}

#[tokio::test]
async fn the_data_folder_never_becomes_a_part_of_a_title() {
    let clip = Clip::new(1, 10);
    let mut serve = program();
    serve.args(["serve", ".", "--listen", "127.0.0.1:0"]).current_dir(&clip.path);
    let server = Server::start(&mut serve);
    let title = client().get(format!("{}/api/titles/clip", server.url)).send().await.unwrap();
    assert_eq!(title.json::<serde_json::Value>().await.unwrap()["files"], 2);

    let refused = serve.args(["--data", "store"]).stderr(Stdio::piped()).output().unwrap();
    assert!(text(&refused.stderr).contains("inside the title"), "{refused:?}");
}

#[tokio::test]
async fn archives_are_read_as_tar_would_unpack_them() {
    let (origin, index) = (Origin::start(PLAIN), playlist(0..4, true));
    for top in ["", "./", "film/", "./films/film/"] {
        let path = |name| format!("{top}{name}");
        let archive = tar(&[
            (Symlink, &path("3.ts"), "2.ts"),
            (Symlink, &path("2.ts"), "./1.ts"),
            (Regular, &path("0.ts"), "old"),
            (Regular, &path("0.ts"), "new"),
            (Link, &path("0.ts"), &path("0.ts")),
            (Link, &path("1.ts"), &path("0.ts")),
            (Symlink, &path(".#index.m3u8"), "an editor's lock"),
            (Regular, "__MACOSX/._film", ""),
            (Regular, &path("index.m3u8"), &index),
        ]);
        let response = origin.change(Method::PUT, "/api/titles/film", archive).await;
        assert!(response.status().is_success(), "{top}: {:?}", response.text().await);
        assert_eq!(names(&origin, "film").len(), 5);
        assert_eq!(origin.bytes("/window/film/index?segments=0-").await, b"newnewnewnew");
    }
}

#[tokio::test]
async fn a_bad_archive_is_refused_with_its_cause_and_changes_nothing() {
    let clip = Clip::new(2, 700);
    let (origin, whole, index) = (Origin::start(&[&clip.path]), clip.tar(), playlist(0..1, true));
    let with = |entry| tar(&[(Regular, "index.m3u8", &index), (Regular, "0.ts", ""), entry]);
    let long = "x".repeat(100_000);
    let cut = (0..=whole.len() - 1024).step_by(256);
    let cut = cut.map(|len| (whole[..len].to_vec(), "cut short"));
    for (archive, cause) in cut.chain([
        (with((Regular, "../x", "")), "leads outside"),
        (with((Regular, "/x", "")), "leads outside"),
        (with((Symlink, "x", "../0.ts")), "link to no file"),
        (with((Link, "x", "/0.ts")), "link to no file"),
        (with((Symlink, "x", "x")), "link to no file"),
        (with((Fifo, "x", "")), "not a plain file"),
        (with((Regular, "0.ts/x", "")), "not a folder"),
        (with((Regular, "a\nb", "")), "control character"),
        (with((EntryType::GNULongName, "x", &long)), "over 64 KiB"),
        (tar(&[(Regular, "index.m3u8", &index)]), "line 5"),
        (tar(&[(Regular, "a/a.mpd", ""), (Regular, "b", "")]), "holds a/a.mpd"),
        (b"\x1f\x8b\x08".to_vec(), "gzip"),
        (long.clone().into(), "tar -c"),
    ]) {
        let response = origin.change(Method::PUT, "/api/titles/clip", archive).await;
        let detail = problem(response, 400).await["detail"].to_string();
        assert!(detail.contains(cause), "no {cause:?} in {detail}");
    }
    assert_eq!(exported(&origin, "clip"), tree(&clip.path));
}
