//! Paths, URLs, aliases and track ids.

use super::*;

#[test]
fn a_file_path_stays_inside_its_title() {
    for bad in ["", "/a", "a/", "a//b", "./a", "a/../b", "a\n", &"a".repeat(1025)] {
        assert!(bad.parse::<FilePath>().is_err(), "{bad:?}");
        assert!(serde_json::from_value::<FilePath>(bad.into()).is_err());
    }
    let file = path("a.b/é +%~.M3U8");
    assert_eq!(file.to_url_path(), "a.b/%C3%A9%20%2B%25~.M3U8");
    assert_eq!(percent_decode(&file.to_url_path()), file.as_str());
    assert!(is_manifest(&file));
    assert_eq!(path("a.mpd/b").extension(), None);
}

#[test]
fn spans_keep_their_stored_form() {
    for json in [r#"{"path":"a"}"#, r#"{"path":"a","range":{"start":1,"end":5}}"#] {
        let span: Span = serde_json::from_str(json).unwrap();
        assert_eq!(serde_json::to_string(&span).unwrap(), json);
    }
}

/// From RFC 3986 §5.4.1, less the removal of dot segments.
#[test]
fn references_join_as_the_rfc_says() {
    for (reference, expected) in [
        ("g:h", "g:h"),
        ("g?y", "http://a/b/c/g?y"),
        ("/g", "http://a/g"),
        ("//g", "http://g"),
        ("?y", "http://a/b/c/d;p?y"),
        ("", "http://a/b/c/d;p?q"),
        ("../g", "http://a/b/c/../g"),
    ] {
        assert_eq!(url::join("http://a/b/c/d;p?q", reference), expected);
    }
    assert_eq!(url::join("http://a", "g"), "http://a/g");
    assert_eq!(url::join("..", "g"), "../g");
}

#[test]
fn a_file_is_found_however_its_url_spells_it() {
    let cases: [(&str, &str, &[&str]); 10] = [
        ("a b+c.ts", "a b+c.ts", &[]),
        ("a%20b%2Bc%25.ts", "a b+c%.ts", &[]),
        ("100%.ts", "100%.ts", &[]),
        ("%E9.ts", "é.ts", &[]),
        ("a%20b.ts", "a%20b.ts", &["a b.ts"]),
        ("é.ts", "e\u{301}.ts", &["é.ts"]),
        ("e\u{301}.ts", "é.ts", &["e\u{301}.ts"]),
        ("a.ts", "A.TS", &["a.ts"]),
        (r"d\\a.ts", "d/a.ts", &["d//a.ts", r"d\\a.ts"]),
        (".//a.ts", "a.ts", &["/a.ts"]),
    ];
    for (url, file, requests) in cases {
        let title = Title::default().with("p.m3u8", playlist(&[url]));
        let title = title.with_media(&[file]);
        assert_eq!(title.tracks(), [format!("p: {file}")]);
        let aliases = requests.iter().map(|&request| (request.into(), path(file)));
        assert_eq!(title.survey().unwrap().aliases, Vec::from_iter(aliases));
    }
}

#[test]
fn a_playlists_other_spelling_carries_over_to_its_segments() {
    let title = Title::default()
        .with("top.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:\nHD/p.m3u8")
        .with("hd/p.m3u8", playlist(&["1.ts"]))
        .with_media(&["hd/1.ts"]);
    let expected = [("HD/1.ts", "hd/1.ts"), ("HD/p.m3u8", "hd/p.m3u8")];
    let expected = expected.map(|(request, file)| (request.into(), path(file)));
    assert_eq!(title.survey().unwrap().aliases, expected);
}

#[test]
fn a_name_that_could_mean_two_files_means_neither() {
    let title = Title::default().with("p.m3u8", playlist(&["a.ts"]));
    let refusal = title.with_media(&["A.ts", "a.TS"]).refusal();
    assert_says(&refusal, &["`a.ts` is missing"]);
}

#[test]
fn track_ids_are_distinct_and_safe_in_a_url() {
    let mut ids = track_id::TrackIds::default();
    let claimed = ["a/b", "a b", "a-b-2", "..", "映画", "é_1.x"].map(|name| ids.claim(name));
    assert_eq!(claimed, ["a-b", "a-b-2", "a-b-2-2", "track", "track-2", "e_1.x"]);
}
