//! Packages and manifests from other projects' test data.

use std::collections::BTreeSet;
use std::path::PathBuf;

use serde_json::Value;

use super::*;

fn folder(name: &str) -> PathBuf {
    let root = std::env::var_os("STRIPECAST_TEST_DATA").expect("set STRIPECAST_TEST_DATA");
    Path::new(&root).join(name)
}

#[test]
#[ignore = "needs STRIPECAST_TEST_DATA"]
fn packages_give_their_expected_tracks() {
    let entries = fs::read_dir(folder("packages")).unwrap();
    let mut packages = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    packages.retain(|package| package.is_dir());
    assert_eq!(packages.len(), 19);
    for package in packages {
        let json = fs::read(package.with_extension("expected.json")).unwrap();
        let expected: Value = serde_json::from_slice(&json).unwrap();
        let paths = |key| serde_json::from_value::<BTreeSet<FilePath>>(expected[key].clone());
        let mut tracks = Vec::new();
        for track in expected["tracks"].as_array().unwrap() {
            let segments = expected_segments(track);
            if track["iframes_only"] != true && !tracks.contains(&segments) {
                tracks.push(segments);
            }
        }

        let found = Title::from_folder(&package).survey().unwrap();
        assert_eq!(found.tracks.len(), tracks.len(), "{package:?}");
        for segments in tracks {
            let listed = found.tracks.iter().any(|track| track.segments == segments);
            assert!(listed, "{package:?} lacks {segments:?}");
        }
        assert_eq!(BTreeSet::from_iter(found.manifests), paths("entry").unwrap());
        assert_eq!(found.named, paths("files").unwrap());
        assert_eq!((found.warnings, found.aliases), (vec![], vec![]));
    }
}

fn expected_segments(track: &Value) -> Vec<Segment> {
    let span = |file: &Value, range: &Value| {
        let range = range[0].as_u64().zip(range[1].as_u64());
        Some(Span { path: path(file.as_str()?), range: range.map(|(first, last)| first..last + 1) })
    };
    let segment = |segment: &Value| Segment {
        span: span(&segment["path"], &segment["range"]).unwrap(),
        init: span(&track["init"], &track["init_range"]).map(Into::into),
        gap: segment["gap"] == true,
    };
    let segments = track["segments"].as_array().unwrap();
    segments.iter().map(segment).collect()
}

/// What reading one sample manifest must give.
enum Outcome {
    /// The number of segments in each track, and the last segment of the last.
    Tracks(&'static [usize], &'static str),
    /// The number of child playlists, and the first.
    Playlists(usize, &'static str),
    /// The number of segments in each sequence of the outline, and a phrase of the first warning.
    Unordered(&'static [usize], &'static str),
    /// No tracks and nothing wrong: the number of segments.
    IFrames(usize),
    Refused(&'static str),
}

use Outcome::*;

/// Part of the warning about an absolute URL.
const AWAY: &str = "outside the title";

/// Each sample manifest, and its outcome. Counts include the tail: the segments around a Period's
/// end, which may or may not exist.
#[rustfmt::skip]
const MANIFESTS: [(&str, Outcome); 42] = [
    ("absolute-urls.m3u8", Unordered(&[4], AWAY)),
    ("ad-periods.mpd", Unordered(&[445, 445, 445, 445, 445, 4, 7, 7, 7, 7, 317, 317, 317, 317, 317,
        4, 7, 7, 7, 7, 526, 526, 526, 526, 526], AWAY)),
    ("aes128-map-rotation.m3u8", Unordered(&[11], AWAY)),
    ("aes128-method-none.m3u8", Unordered(&[6], AWAY)),
    ("apple-advanced-master.m3u8", Playlists(18, "v5/prog_index.m3u8")),
    ("backslashes.m3u8", Tracks(&[2], "foo/bar/chunk_1.ts")),
    ("baseurl-dotdot.mpd", Refused("`../segments/Paint_t01_V_480p23_baseL3_2000Kbps.mp4.001` climbs")),
    ("baseurl-multiple.mpd", Unordered(&[], "names no media")),
    ("baseurl-nested.mpd", Unordered(&[2; 5], "`https://hostname/period/media_video_5000kbps-1.m4s`")),
    // All four Periods start together, so only the last has a length.
    ("baseurl-urljoin.mpd", Tracks(&[0, 0, 0, 0, 0, 0, 2], "path/relative/media_video_5000kbps-2.m4s")),
    ("bom-crlf-multiperiod.mpd", Unordered(&[45, 45, 45, 30, 30, 30, 30, 30, 50, 50, 50],
        "/1/video_23821645_4000000bps.mp4`")),
    ("crlf-byterange.m3u8", Tracks(&[24], "media-video-av01-dav1-db1p-1.mp4[5994182..6068860]")),
    ("define-import-queryparam.m3u8", Tracks(&[4], "movieB.ts")),
    ("define-media.m3u8", Tracks(&[1], "Value1.ts")),
    ("dotdot.m3u8", Refused("line 12: `../entire2.ts` climbs")),
    ("dynamic-inf.mpd", Unordered(&[], "time of day")),
    ("dynamic-multiperiod.mpd", Tracks(&[7, 7, 2], "chunk-stream0-00002.m4s")),
    ("dynamic-segmentlist.mpd", Tracks(&[11], "15.m4s")),
    ("endnumber-malformed.mpd", Tracks(&[4, 4], "V300/4.m4s")),
    ("float-duration.mpd", Tracks(&[3008; 7], "v_5997485_3007.mp4d")),
    ("gap.m3u8", Tracks(&[13], "13.ts")),
    ("iframes-byterange.m3u8", IFrames(7)),
    ("llhls-byterange-parts.m3u8", Tracks(&[17], "hls_450k_video.ts[8353216..8397772]")),
    ("llhls-delta.m3u8", Tracks(&[4], "fileSequence272.mp4")),
    ("llhls-parts.m3u8", Tracks(&[7], "fileSequence272.mp4")),
    ("namespace-prefixes.mpd", Unordered(&[], "names no media")),
    ("no-final-newline.m3u8", Tracks(&[15], "20140311T113819-01-338573live.ts")),
    ("no-segments.m3u8", Tracks(&[0], "")),
    ("percent-long-path.m3u8", Refused("line 16: no URI follows")),
    ("query-master.m3u8", Playlists(5, "chunklist-b300000.m3u8")),
    ("query-relative.m3u8", Tracks(&[522], "media-b2000000_522.ts")),
    ("query-with-slashes.m3u8", Unordered(&[9], AWAY)),
    ("r-minus-one.mpd", Tracks(&[298, 298, 298, 304], "BBB_32k_28545024.mp4")),
    ("root-relative.m3u8", Unordered(&[4], AWAY)),
    ("segmentlist-files.mpd", Tracks(&[9], "chunk_ctvideo_ridp0va0br4332748_cn9_mpd.m4s")),
    ("segmentlist-timeline.mpd", Unordered(&[3], AWAY)),
    ("session-data-steering.m3u8", Playlists(1, "chunklist-b300000.m3u8")),
    ("template-percent.mpd", Unordered(&[5; 6], "/mime/audio%2Fmp4/")),
    ("template-query.mpd", Tracks(&[4; 6], "subs-time=1525450872000-3000000-0.m4s")),
    ("two-maps-sample-aes.m3u8", Tracks(&[5], "video-enc-s3.mp4")),
    ("whitespace.m3u8", Unordered(&[4], "`http://example.com/00001.ts` is outside")),
    ("xlink-period.mpd", Tracks(&[125, 125, 125, 128, 173, 173, 173, 176], "BBB_32k_301.mp4")),
];

#[test]
#[ignore = "needs STRIPECAST_TEST_DATA"]
fn odd_manifests_are_read_or_refused_by_cause() {
    let files = Title::from_folder(&folder("manifests"));
    assert_eq!(files.paths().into_iter().filter(is_manifest).count(), 42);
    for (name, outcome) in MANIFESTS {
        let bytes = &files.0[name];
        let parsed = parse(&path(name), bytes);
        let listed = || {
            let outline = Outline::read(bytes, "", &BTreeMap::new()).unwrap();
            Vec::from_iter(outline.sequences.iter().map(|s| s.items.len() + s.tail.len()))
        };
        match outcome {
            Tracks(counts, last) => {
                let listings = parsed.unwrap().listings.into_iter();
                let tracks = Vec::from_iter(listings.map(|l| [l.entries, l.tail].concat()));
                assert_eq!(Vec::from_iter(tracks.iter().map(Vec::len)), counts, "{name}");
                assert_eq!(show(tracks.concat().last().map(|e| &e.span)), last, "{name}");
            }
            Playlists(count, first) => {
                let playlists = parsed.unwrap().playlists;
                assert_eq!((playlists.len(), playlists[0].as_str()), (count, first));
            }
            Unordered(counts, phrase) => {
                let manifest = parsed.unwrap();
                assert!(manifest.listings.is_empty(), "{name}");
                assert_eq!(listed(), counts, "{name}");
                assert_says(&manifest.warnings[0], &[name, phrase, "not ordered"]);
            }
            IFrames(count) => {
                let manifest = parsed.unwrap();
                assert!(manifest.listings.is_empty() && manifest.warnings.is_empty());
                assert_eq!((listed(), manifest.unordered.len()), (vec![count], 1));
            }
            Refused(phrase) => assert_says(&parsed.unwrap_err().to_string(), &[name, phrase]),
        }
    }
}
