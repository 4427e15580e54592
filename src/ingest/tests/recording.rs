//! What the origin's own timeline holds of a stream whose playlist lists its segments.

use super::harness::{Channel, playlist, window};
use crate::catalog::Keep;

/// The names under which the listed segments were pushed, with `|` at each discontinuity.
fn listed(channel: &Channel) -> String {
    let rendition = &channel.title.recording[0];
    let mut names = Vec::new();
    let mut discontinuities = None;
    for number in rendition.header.first_listed..rendition.numbers().end {
        let segment = rendition.segment(number).unwrap();
        assert_eq!(channel.title.kept.contains_key(&segment.media.path), !segment.is_gap());
        let now = segment.start.discontinuities;
        if discontinuities.replace(now).is_some_and(|before| before != now) {
            names.push("|");
        }
        names.push(segment.pushed_as.as_ref().map_or("gap", |path| path.as_str()));
    }
    names.join(" ").replace(".ts", "")
}

#[test]
fn with_no_keep_it_lists_three_target_durations_and_frees_what_the_stream_frees() {
    let mut channel = Channel::new();
    channel.run(0..20);
    assert_eq!(listed(&channel), "17 18 19");
    channel.wait(10);
    assert_eq!(channel.title.kept.len(), 3);

    channel.delete("index.m3u8");
    channel.wait(10);
    assert!(channel.title.kept.is_empty() && channel.title.files.is_empty());
}

#[test]
fn keep_outlasts_the_window_and_deletes_and_then_stays_flat() {
    let mut channel = Channel::new();
    channel.keep = Keep::Seconds(50);
    let mut sizes = Vec::new();
    for number in 0..300 {
        channel.run(number..number + 1);
        channel.delete(&format!("{}.ts", number.wrapping_sub(2)));
        sizes.push((channel.title.files.len(), channel.title.kept.len()));
    }
    assert_eq!(listed(&channel), Vec::from_iter((250..300).map(|it| it.to_string())).join(" "));
    assert!(sizes[100..].iter().all(|&size| size == sizes[100]), "{sizes:?}");
}

#[test]
fn a_restart_under_the_same_names_leaves_the_first_runs_bytes() {
    let mut channel = Channel::new();
    channel.keep = Keep::All;
    channel.run(0..4);
    let first = channel.title.files["0.ts"].digest();
    channel.wait(5);
    channel.run(0..2);
    assert_eq!(listed(&channel), "0 1 2 3 | 0 1");
    assert_eq!(channel.title.kept["(recording)/index/0.ts"].digest(), first);
    assert_ne!(channel.title.files["0.ts"].digest(), first);
}

#[test]
fn what_the_playlist_skips_is_a_gap_and_what_it_marks_is_a_discontinuity() {
    let mut channel = Channel::new();
    channel.keep = Keep::All;
    channel.run(0..2);
    for name in ["4.ts", "5.ts", "6.ts"] {
        channel.upload(name);
    }
    channel.push("index.m3u8", &window("", 4..6));
    let marked = playlist(5, &["5.ts", "6.ts"]).replace("5.ts\n", "5.ts\n#EXT-X-DISCONTINUITY\n");
    channel.push("index.m3u8", &marked);
    assert_eq!(listed(&channel), "0 1 gap gap 4 5 | 6");
}

#[test]
fn an_encrypted_stream_says_that_it_is_not_kept_even_after_a_run_that_was() {
    let mut channel = Channel::new();
    channel.keep = Keep::All;
    channel.run(0..4);
    assert!(channel.title.about.warnings.is_empty());

    channel.wait(5);
    channel.upload("0.ts");
    let key = "#EXT-X-KEY:METHOD=AES-128,URI=\"https://keys.example/1\"\n#EXTINF";
    channel.push("index.m3u8", &window("", 0..1).replace("#EXTINF", key));
    assert!(channel.title.about.warnings[0].starts_with("index.m3u8: it is not kept"));
}
