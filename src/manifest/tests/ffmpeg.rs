//! What ffmpeg's own packagers write.

use std::process::Command;

use super::*;

/// Packages 4.3 s of video and audio, with a key frame each second.
fn package(options: &str) -> Title {
    run(options).0
}

/// The files that ffmpeg leaves, and its standard output.
fn run(options: &str) -> (Title, String) {
    let folder = tempfile::tempdir().unwrap();
    let source = "-nostdin -v error -f lavfi -i testsrc=s=64x36:r=25:d=4.3 -f lavfi -i sine=d=4.3";
    let codecs = "-c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 25 -c:a aac";
    let output = Command::new("ffmpeg")
        .args([source, codecs, options].iter().flat_map(|s| s.split(' ')))
        .current_dir(&folder)
        .output()
        .expect("ffmpeg is not installed");
    assert!(output.status.success(), "{options}: {output:?}");
    let printed = String::from_utf8(output.stdout).unwrap();
    (Title::from_folder(folder.path()), printed)
}

/// Each track as `id:count`, with its number of segments.
fn shape(found: &Presentation) -> String {
    let one = |track: &Track| format!("{}:{}", track.id, track.segments.len());
    Vec::from_iter(found.tracks.iter().map(one)).join(" ")
}

#[test]
#[ignore = "needs ffmpeg"]
fn every_file_of_a_finished_package_is_accounted_for() {
    let hls = |options| format!("-hls_time 1 -hls_list_size 0 {options} a.m3u8");
    let dash = |options| format!("-seg_duration 1 {options} a.mpd");
    for (options, expected) in [
        (hls("-master_pl_name top.m3u8"), "a:5"),
        (hls("-hls_segment_type fmp4"), "a:5"),
        (hls("-hls_flags single_file"), "a:5"),
        (hls("-hls_flags single_file -hls_segment_type fmp4"), "a:5"),
        (hls("-hls_enc 1 -hls_enc_key 0123456789abcdef"), "a:5"),
        (dash("-use_timeline 1"), "0:5 1:5"),
        (dash("-use_timeline 0"), "0:5 1:5"),
        (dash("-use_template 0"), "0:5 1:5"),
        // With audio, ffmpeg names a file by a negative time and lists it as 0.
        (dash("-an -media_seg_name $Time$.m4s"), "0:5"),
        (dash("-single_file 1"), "0:5 1:5"),
        (dash("-single_file 1 -global_sidx 1"), "0:5 1:5"),
        (dash("-hls_playlist 1"), "media_1:5 media_0:5"),
        (dash("-hls_playlist 1 -single_file 1"), "media_1:5 media_0:5"),
    ] {
        let title = package(&options);
        let found = title.survey().unwrap_or_else(|e| panic!("{options}: {e}"));
        assert_eq!(shape(&found), expected, "{options}");
        assert_eq!(Vec::from_iter(found.named), title.paths(), "{options}");
        assert!(found.warnings.is_empty() && found.live.is_empty());
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_window_lists_its_last_segments() {
    let dash =
        |options| format!("-seg_duration 1 -window_size 2 -extra_window_size 0{options} a.mpd");
    let chunks = "0: chunk-stream0-00004.m4s chunk-stream0-00005.m4s";
    for (options, expected) in [
        (dash(""), chunks),
        (dash(" -use_template 0"), chunks),
        ("-hls_time 1 -hls_list_size 2 a.m3u8".into(), "a: a3.ts a4.ts"),
    ] {
        assert_eq!(package(&options).tracks()[0], expected, "{options}");
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn webm_with_its_cues_at_the_end_is_divided_at_its_clusters() {
    let webm = package("-an -c:v libvpx -keyint_min 25 -dash 1 v.webm").0["v.webm"].clone();
    let cues = (webm.windows(4).rposition(|id| id == b"\x1C\x53\xBB\x6B")).unwrap();
    let content = format!("<BaseURL>v.webm</BaseURL><SegmentBase indexRange='{cues}-'/>");
    let title = Title::default().with("a.mpd", mpd("", &content));
    let found = title.with("v.webm", &webm).survey().unwrap();
    assert_eq!(shape(&found), "v:5");
    let ranges = found.tracks[0].segments.iter();
    let ranges = Vec::from_iter(ranges.map(|segment| segment.span.range.clone().unwrap()));
    for range in &ranges {
        assert!(webm[range.start as usize..].starts_with(b"\x1F\x43\xB6\x75"));
    }
    assert_eq!(ranges[4].end, cues as u64);
}

#[test]
#[ignore = "needs ffmpeg"]
fn each_version_of_a_live_mpd_slides_the_same_tracks_on() {
    for options in ["-use_template 1", "-use_template 0"] {
        // On a pipe, the versions follow each other where in a file they would replace each other.
        let (_, printed) = run(&format!("-f dash -seg_duration 1 -window_size 2 {options} pipe:1"));
        let versions = printed.split_inclusive("</MPD>\n");
        let versions =
            Vec::from_iter(versions.map(|v| parse(&path("a.mpd"), v.as_bytes()).unwrap()));
        let live = Vec::from_iter(versions.iter().map(|version| version.live));
        assert_eq!(live, [true, true, true, true, true, false]);
        let video = Vec::from_iter(versions.iter().map(|version| &version.listings[0]));
        assert!(video.iter().all(|listing| listing.id == "0"));
        let windows = Vec::from_iter(video.iter().map(|v| (v.first_number, v.entries.len())));
        assert_eq!(windows, [(1, 0), (1, 1), (1, 2), (2, 2), (3, 2), (4, 2)]);
        assert!(video.is_sorted_by(|a, b| a.edge < b.edge));
    }
}
