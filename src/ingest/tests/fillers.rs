//! Files that are uploaded once and listed many times.

use super::harness::{Channel, DAY, ended, playlist, window};

/// A channel that began with `slate.ts`, and has gone on up to the segment before `end`.
fn after_slate(end: u64) -> Channel {
    let mut channel = Channel::new();
    channel.upload("slate.ts");
    channel.upload("1.ts");
    channel.push("index.m3u8", &playlist(0, &["slate.ts", "1.ts"]));
    channel.run(2..end);
    channel
}

#[test]
fn a_filler_is_kept_from_its_second_listing_until_it_is_deleted() {
    let mut channel = after_slate(4);
    channel.push("index.m3u8", &playlist(3, &["3.ts", "slate.ts"]));
    channel.upload("5.ts");
    channel.run(6..30);
    assert!(channel.has("slate.ts"));

    channel.delete("slate.ts");
    channel.wait(4);
    assert!(!channel.has("slate.ts"));
}

#[test]
fn a_filler_that_is_gone_is_a_gap_and_is_kept_once_it_is_pushed_again() {
    let mut channel = after_slate(10);
    channel.upload("11.ts");
    channel.push("index.m3u8", &playlist(10, &["slate.ts", "11.ts"]));
    assert!(channel.served("index.m3u8").contains("#EXT-X-GAP\nslate.ts"));

    channel.upload("slate.ts");
    channel.run(12..30);
    assert!(channel.has("slate.ts"));
}

#[test]
fn a_filler_that_is_gone_holds_up_the_live_edge_once_for_one_tick() {
    let mut channel = after_slate(10);
    channel.push("index.m3u8", &playlist(9, &["9.ts", "slate.ts"]));
    channel.wait(1);
    assert_eq!(channel.sequence(), 9);

    channel.push("index.m3u8", &playlist(10, &["slate.ts", "slate.ts"]));
    assert_eq!(channel.sequence(), 10);
}

#[test]
fn an_old_filler_does_not_make_the_segment_before_it_lost() {
    let mut channel = Channel::new();
    channel.upload("slate.ts");
    channel.run(0..20);
    let text = playlist(19, &["19.ts", "20.ts", "slate.ts"]);
    channel.push("index.m3u8", &text);
    channel.upload("20.ts");
    assert_eq!(channel.served("index.m3u8"), text);
}

#[test]
fn a_track_follows_a_filler_that_repeats() {
    let mut channel = Channel::new();
    let names = ["a.ts", "s.ts", "s.ts", "s.ts", "s.ts", "b.ts", "s.ts", "c.ts"];
    for name in ["s.ts", "a.ts", "b.ts", "c.ts"] {
        channel.upload(name);
    }
    for (first, listed) in names.windows(3).enumerate() {
        channel.push("index.m3u8", &playlist(first as u64, listed));
        assert_eq!(channel.track(), listed);
        assert_eq!(channel.title.tracks[0].first, first as u64);
    }
}

#[test]
fn a_filler_outlives_a_restart_that_lists_it_under_another_number() {
    let mut channel = Channel::new();
    channel.upload("slate.ts");
    channel.upload("old.ts");
    channel.push("index.m3u8", &ended(playlist(5, &["slate.ts", "old.ts"])));

    channel.upload("1.ts");
    channel.push("index.m3u8", &playlist(0, &["slate.ts", "1.ts"]));
    channel.wait(11);
    assert_eq!(channel.sequence(), 0);

    let text = playlist(1, &["1.ts", "slate.ts"]);
    channel.push("index.m3u8", &text);
    assert_eq!(channel.served("index.m3u8"), text);
}

#[test]
fn a_segment_that_comes_back_under_its_own_number_is_no_filler() {
    let mut channel = Channel::new();
    channel.run(0..4);
    // A second encoder with a longer window gets ahead.
    channel.step(4, 4);
    assert_eq!(channel.sequence(), 1);
    channel.run(5..20);
    assert!(!channel.has("1.ts"));
}

const INIT_AND_KEY: &str =
    "#EXT-X-KEY:METHOD=AES-128,URI=\"a.key\"\n#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF";

/// Pushes the segment `number`, and a playlist in which it needs an init segment and a key.
fn step_with_init_and_key(channel: &mut Channel, number: u64) -> String {
    channel.upload(&format!("{number}.ts"));
    let text = window("", number..number + 1).replace("#EXTINF", INIT_AND_KEY);
    channel.push("index.m3u8", &text);
    text
}

/// A channel that needed an init segment and a key, and is now in a break that needs neither.
fn in_break() -> Channel {
    let mut channel = Channel::new();
    channel.upload("a.key");
    channel.upload("init.mp4");
    step_with_init_and_key(&mut channel, 0);
    channel.run(1..5);
    channel
}

#[test]
fn an_init_segment_and_a_key_outlast_a_break_and_are_then_kept() {
    let mut channel = in_break();
    channel.wait(50 * 60);
    let text = step_with_init_and_key(&mut channel, 5);
    assert_eq!(channel.served("index.m3u8"), text);

    channel.run(6..9);
    channel.wait(DAY);
    assert!(channel.has("a.key") && channel.has("init.mp4"));
}

#[test]
fn an_init_segment_and_a_key_go_after_an_hour_and_are_missed_aloud() {
    let mut channel = in_break();
    channel.wait(60 * 60);
    step_with_init_and_key(&mut channel, 5);
    channel.wait(1);
    let warnings = channel.title.about.warnings.clone();
    assert!(warnings[0].contains("`a.key` has expired"), "{warnings:?}");
    assert!(warnings[1].contains("`init.mp4` has expired"), "{warnings:?}");

    channel.upload("a.key");
    channel.upload("init.mp4");
    assert!(channel.title.about.warnings.is_empty());
}

#[test]
fn a_key_that_is_deleted_during_a_break_goes_like_a_segment() {
    let mut channel = in_break();
    channel.delete("a.key");
    channel.wait(3);
    assert!(!channel.has("a.key"));
}

#[test]
fn a_segment_that_is_deleted_before_it_is_listed_is_no_filler() {
    let mut channel = Channel::new();
    channel.upload("1.ts");
    channel.upload("0.ts");
    channel.push("index.m3u8", &window("", 0..1));
    channel.delete("1.ts");
    channel.push("index.m3u8", &window("", 0..2));
    channel.run(2..10);
    assert!(!channel.has("1.ts"));
}

#[test]
fn a_filler_that_waits_for_its_first_break_outlives_a_restart() {
    let mut channel = Channel::new();
    channel.upload("slate.ts");
    channel.run(0..10);
    channel.wait(5);
    channel.run(0..3);

    let text = playlist(2, &["2.ts", "slate.ts"]);
    channel.push("index.m3u8", &text);
    assert_eq!(channel.served("index.m3u8"), text);
}

#[test]
fn a_filler_that_an_earlier_run_let_expire_does_not_stop_the_playlist() {
    let mut channel = after_slate(10);
    channel.wait(5);
    channel.run(1..4);

    channel.push("index.m3u8", &playlist(3, &["3.ts", "slate.ts"]));
    channel.wait(1);
    assert_eq!(channel.sequence(), 3);
}

#[test]
fn a_filler_that_is_uploaded_again_does_not_turn_a_late_playlist_into_a_restart() {
    let mut channel = after_slate(4);
    channel.push("index.m3u8", &playlist(3, &["3.ts", "slate.ts"]));
    channel.upload("5.ts");
    channel.run(6..9);
    channel.push("index.m3u8", &playlist(4, &["slate.ts"]));
    channel.upload("slate.ts");
    assert_eq!(channel.track(), ["7.ts", "8.ts"]);
}
