//! Playlists: tags, encodings, variables, gaps, and what is refused.

use std::time::Duration;

use super::*;

fn read(bytes: impl AsRef<[u8]>) -> Result<Manifest, Error> {
    parse(&path("v/main.m3u8"), bytes.as_ref())
}

#[test]
fn a_live_playlist_gives_numbers_ranges_inits_gaps_and_keys() {
    let manifest = read(
        "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MEDIA-SEQUENCE:7\n\
         #EXT-X-SKIP:SKIPPED-SEGMENTS=3\n#EXT-X-KEY:METHOD=AES-128,X=\"a,URI=b\", URI=\"../k\"\n\
         #EXT-X-MAP:URI=\"a.mp4\",BYTERANGE=\"10@0\"\n\
         #EXTINF:3.5,\n#EXT-X-BYTERANGE:20@10\na.mp4\n#EXT-X-BYTERANGE:5\n#EXTINF:4\na.mp4\n\
         #EXT-X-DISCONTINUITY\n#EXT-X-MAP:URI=\"i.mp4\"\n#EXT-X-GAP\n#EXTINF:4,\nb.m4s\n",
    )
    .unwrap();
    assert!(manifest.live);
    assert_eq!(manifest.segment_duration, Some(Duration::from_secs(4)));
    assert_eq!(manifest.assets, [path("k")]);
    let listing = &manifest.listings[0];
    assert_eq!(listing.id, "v-main");
    assert_eq!((listing.first_number, listing.edge), (10, 13));
    let entries = &listing.entries;
    assert_eq!(spans(entries), "v/a.mp4[10..30] v/a.mp4[30..35] v/b.m4s");
    let inits = entries.iter().filter_map(|entry| entry.init.as_deref());
    assert_eq!(show(inits), "v/a.mp4[0..10] v/a.mp4[0..10] v/i.mp4");
    let marks: Vec<_> = entries.iter().map(|e| (e.line, e.gap)).collect();
    assert_eq!(marks, [(9, false), (12, false), (17, true)]);
    assert_eq!(entries[0].duration, Duration::from_millis(3500));
}

#[test]
fn a_playlist_as_people_save_it_reads_like_a_clean_one() {
    let clean = playlist(&["é.ts", "b.ts"]);
    let (head, rest) = clean.split_once(',').unwrap();
    let variants = [
        format!("\u{FEFF}{clean}").into_bytes(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("\n{}", clean.replace('\n', " \t\n\n ")).into(),
        clean.trim_end().into(),
        clean.chars().map(|c| c as u8).collect(),
        [head.as_bytes(), b",Caf\xE9", rest.as_bytes()].concat(),
        playlist(&["./%C3%A9.ts?a=/b", "x/../b.ts#t"]).into(),
    ];
    for variant in variants {
        let manifest = read(&variant).unwrap();
        assert_eq!(spans(&manifest.listings[0].entries), "v/é.ts v/b.ts");
        assert!(!manifest.live && manifest.warnings.is_empty());
    }
}

#[test]
fn a_broken_playlist_is_refused_by_line_and_cause() {
    let doubling: String = (0..40)
        .map(|i| format!("#EXT-X-DEFINE:NAME=\"v{}\",VALUE=\"{{$v{i}}}{{$v{i}}}\"\n", i + 1))
        .collect();
    let doubling = format!("#EXT-X-DEFINE:NAME=\"v0\",VALUE=\"x\"\n{doubling}");
    let long = format!("#EXTINF:1,\n{}", "a".repeat(1024));
    for (body, expected) in [
        ("#EXTINF:soon,\na.ts", "line 2: #EXTINF is `soon`"),
        ("#EXTINF:NaN,\na.ts", "line 2: #EXTINF is `NaN`"),
        ("#EXTINF:1,", "line 2: no URI follows"),
        ("a.ts", "line 2: `a.ts` has no #EXTINF"),
        ("#EXT-X-BYTERANGE:x@1", "line 2: the byte range's length"),
        ("#EXT-X-MAP:URI=\"i\",BYTERANGE=\"0@4\"", "0@4 is empty"),
        ("#EXTINF:1,\n{$x}.ts", "line 3: the variable `x` is not"),
        ("#EXTINF:1,\n../../a.ts", "add the parent folder"),
        ("#EXTINF:1,\n%2e%2e%2f..\\a.ts", "climbs out"),
        ("#EXTINF:1,\na\u{1b}.ts", "\\u{1b}.ts` has a control"),
        ("#EXT-X-MEDIA:TYPE=AUDIO\n#EXTINF:1,\na.ts", "has both"),
        (&long, "longer than 1024 bytes"),
        (&doubling, "over the limit of 65536 bytes"),
    ] {
        let error = read(format!("#EXTM3U\n{body}")).unwrap_err();
        assert_says(&error.to_string(), &["v/main.m3u8, line ", expected]);
    }
    let repeated = |lines: &str, times| format!("#EXTM3U\n{}", lines.repeat(times));
    for (bytes, expected) in [
        (&b" \n"[..], "is empty"),
        (repeated("#EXTINF:1\na\n", 1_000_001).as_bytes(), "limit of 1000000 segments"),
        (repeated("#EXTINF:1\na\n", 500_001).as_bytes(), "limit of 500000 segments"),
        (repeated("#EXT-X-STREAM-INF\na\n", 20_002).as_bytes(), "limit of 20000 playlists"),
        (b"a.mp3", "starts with #EXTM3U"),
        (b"\xFF\xFE#\0E\0X\0T\0M\x003\0U\0", "save it as UTF-8"),
        (&vec![0; MAX_MANIFEST_BYTES as usize + 1], "64 MiB"),
    ] {
        assert_says(&read(bytes).unwrap_err().to_string(), &[expected]);
    }
}

#[test]
fn marking_gaps_changes_nothing_else() {
    let before = b"#EXTM3U\r\n#EXTINF:1,\xE9\r\na.ts\r\n#EXTINF:1,\r\nb.ts\r\n#EXTINF:1,\r\nc.ts";
    let after = mark_gaps(before, &[7, 3]);
    assert_eq!(
        after,
        b"#EXTM3U\r\n#EXTINF:1,\xE9\r\n#EXT-X-GAP\r\na.ts\r\n#EXTINF:1,\r\nb.ts\r\n\
          #EXTINF:1,\r\n#EXT-X-GAP\r\nc.ts"
    );
    let entries = &read(after).unwrap().listings[0].entries;
    assert_eq!(Vec::from_iter(entries.iter().map(|e| e.gap)), [true, false, true]);
}

#[test]
fn children_get_variables_and_iframe_playlists_are_not_tracks() {
    let title = Title::default()
        .with(
            "z.M3U8",
            "#EXTM3U\n#EXT-X-DEFINE:NAME=\"dir\",VALUE=\"hd\"\n#EXT-X-STREAM-INF:BANDWIDTH=1\n\
             a.m3u8?n=1\n#EXT-X-I-FRAME-STREAM-INF:URI=\"i.m3u8\"\n",
        )
        .with(
            "a.m3u8",
            "#EXTM3U\n#EXT-X-DEFINE:IMPORT=\"dir\"\n#EXT-X-DEFINE:QUERYPARAM=\"n\"\n\
             #EXT-X-DEFINE:QUERYPARAM=\"token\"\n#EXTINF:2,\n{$dir}/{$n}.ts?t={$token}\n",
        )
        .with("i.m3u8", playlist(&["i.ts"]) + "#EXT-X-I-FRAMES-ONLY")
        .with_media(&["hd/1.ts", "i.ts", "private.txt"]);
    assert_eq!(title.tracks(), ["a: hd/1.ts"]);
    let found = title.survey().unwrap();
    assert_eq!(found.manifests, [path("z.M3U8")]);
    assert_eq!(found.live, [(path("a.m3u8"), Duration::from_secs(2))]);
    let named = ["a.m3u8", "hd/1.ts", "i.m3u8", "i.ts", "z.M3U8"];
    assert_eq!(found.named, named.map(path).into());
    assert!(found.warnings.is_empty());

    let alone = parse(&path("a.m3u8"), &title.0["a.m3u8"]).unwrap();
    assert_says(&alone.warnings[0], &["variable", "not ordered"]);
}

#[test]
fn what_playback_needs_must_exist() {
    let title = |body: &str| {
        let title = Title::default().with("a.m3u8", format!("#EXTM3U\n{body}"));
        title.with_media(&["1.ts"])
    };
    for (body, expected) in [
        ("#EXTINF:1,\n2.ts", "line 3: the segment `2.ts` is missing"),
        ("#EXT-X-MAP:URI=\"i\"\n#EXTINF:1,\n1.ts", "line 2: the init"),
        ("#EXT-X-STREAM-INF:\nb.m3u8", "line 3: the playlist `b.m3u8`"),
        ("#EXT-X-STREAM-INF:\na.m3u8", "in a circle"),
        ("#EXTINF:1,\n#EXT-X-BYTERANGE:2@99\n1.ts", "has 100 bytes"),
    ] {
        assert_says(&title(body).refusal(), &["a.m3u8", expected]);
    }
    let keyless = title("#EXT-X-KEY:URI=\"k\"\n#EXTINF:1,\n1.ts\n#EXT-X-GAP\n#EXTINF:1,\n2.ts");
    assert_eq!(keyless.tracks(), ["a: 1.ts 2.ts"]);
    let warnings = keyless.survey().unwrap().warnings;
    assert_says(&warnings.concat(), &["line 2: the file `k` is missing"]);
}

#[test]
fn a_playlist_with_segments_elsewhere_is_served_but_not_ordered() {
    for away in ["https://a.example/2.ts", "//a.example/2.ts", "/2.ts"] {
        let title = Title::default().with("a.m3u8", playlist(&["1.ts", away]));
        let found = title.with_media(&["1.ts", "2.ts"]).survey().unwrap();
        assert!(found.tracks.is_empty());
        assert_eq!(found.named, ["1.ts", "2.ts", "a.m3u8"].map(path).into());
        assert_says(&found.warnings.concat(), &["line 5", away, "not ordered"]);
    }
}

#[test]
fn warnings_are_bounded() {
    let keys = "#EXT-X-KEY:URI=\"../../k\"\n".repeat(80);
    let warnings = read(format!("#EXTM3U\n{keys}")).unwrap().warnings;
    assert_eq!(warnings[50..], ["and 30 more"]);
}
