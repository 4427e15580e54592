//! Second encoders, restarts and renditions that never come.

use super::harness::{Channel, ended, window};

#[test]
fn a_second_encoder_never_takes_the_playlist_back_even_when_the_first_dies() {
    for length in 1..7 {
        for lag in 1..8 {
            let mut channel = Channel::new();
            let mut sequences = Vec::new();
            for number in 0..40_u64 {
                if number < 20 {
                    channel.step(number, length);
                    let expected = (number + 1).saturating_sub(length);
                    assert_eq!(channel.sequence(), expected, "window {length}, lag {lag}");
                }
                sequences.push(channel.sequence());
                if number >= lag {
                    channel.step(number - lag, length);
                }
                sequences.push(channel.sequence());
                channel.wait(1);
            }
            assert!(sequences.is_sorted(), "window {length}, lag {lag}: {sequences:?}");
            assert_eq!(channel.served("index.m3u8"), window("", 40 - lag - length..40 - lag));
            assert!(!channel.has("0.ts"));
        }
    }
}

#[test]
fn the_earlier_ending_of_a_second_encoder_is_not_served() {
    let mut channel = Channel::new();
    for number in 0..10 {
        channel.step(number, 2);
        if number >= 3 {
            channel.step(number - 3, 2);
        }
        channel.wait(1);
    }
    channel.push("index.m3u8", &ended(window("", 8..10)));
    channel.upload("7.ts");
    channel.push("index.m3u8", &ended(window("", 6..8)));
    channel.wait(60);
    assert_eq!(channel.sequence(), 8);

    channel.run(0..1);
    assert_eq!(channel.served("index.m3u8"), window("", 0..1));
}

#[test]
fn a_restart_is_served_once_the_old_run_has_been_silent() {
    let mut channel = Channel::new();
    channel.run(0..10);
    channel.step(0, 2);
    assert_eq!(channel.sequence(), 8);
    channel.wait(1);
    assert_eq!(channel.served("index.m3u8"), window("", 0..1));
}

#[test]
fn a_restart_does_not_expire_the_uploads_that_it_has_yet_to_list() {
    let mut channel = Channel::new();
    channel.run(0..2);
    channel.wait(5);
    channel.upload("0.ts");
    channel.upload("1.ts");
    channel.push("index.m3u8", &window("", 0..1));
    channel.wait(60);
    assert!(channel.has("1.ts"));
}

#[test]
fn a_multivariant_playlist_waits_ten_seconds_for_an_absent_child() {
    let master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nindex.m3u8\n\
                  #EXT-X-STREAM-INF:BANDWIDTH=2\nhd.m3u8\n";
    let mut channel = Channel::new();
    channel.push("master.m3u8", master);
    channel.run(0..9);
    assert!(!channel.has("master.m3u8"));
    channel.wait(1);
    assert!(channel.has("master.m3u8"));
    assert!(channel.title.about.warnings[0].contains("`hd.m3u8` is missing"));

    channel.push("hd.m3u8", &window("", 7..9));
    assert!(channel.title.about.warnings.is_empty());
    assert_eq!(channel.title.about.segment_ms, Some(1000));
}
