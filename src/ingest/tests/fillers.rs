//! Files that are uploaded once and listed many times.

use super::harness::{Channel, playlist};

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
fn a_filler_that_is_gone_holds_up_the_live_edge_for_one_tick() {
    let mut channel = after_slate(10);
    channel.push("index.m3u8", &playlist(9, &["9.ts", "slate.ts"]));
    channel.wait(1);
    assert_eq!(channel.sequence(), 9);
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
