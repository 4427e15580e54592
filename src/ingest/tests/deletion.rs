//! What is deleted, and what is not.

use super::harness::{Channel, DAY, ended, window};
use crate::catalog::PushRecord;
use crate::ingest::state::with_record;

const CLOCK_MPD: &str = r#"<MPD type="dynamic"><Period><AdaptationSet>
    <SegmentTemplate initialization="init.mp4" media="v$RepresentationID$-$Number%03d$.ts" duration="1"/>
    <Representation id="1"/></AdaptationSet></Period></MPD>"#;

#[test]
fn a_recording_with_similar_names_outlives_a_sliding_window() {
    let mut channel = Channel::new();
    channel.upload("900.ts");
    channel.run(0..20);
    assert!(!channel.has("0.ts"));

    channel.push("recording.m3u8", &ended(window("", 900..901)));
    channel.wait(2 * DAY);
    channel.run(20..23);
    assert!(channel.has("900.ts"));
}

#[test]
fn a_segment_that_only_an_overtaken_version_named_expires() {
    let mut channel = Channel::new();
    channel.run(0..2);
    channel.upload("3.ts");
    channel.push("index.m3u8", &window("", 2..4));
    channel.upload("4.ts");
    channel.run(5..10);
    assert!(!channel.has("3.ts"));
}

#[test]
fn a_segment_that_outlasts_its_manifests_in_upload_expires() {
    let mut channel = Channel::new();
    channel.run(0..2);
    let began = channel.now;
    channel.arriving.insert("2.ts".parse().unwrap());
    channel.push("index.m3u8", &window("", 1..3));
    channel.run(3..6);

    channel.finish_upload("2.ts", began);
    assert!(channel.has("2.ts"));
    channel.wait(4);
    assert!(!channel.has("2.ts"));
}

#[test]
fn a_segment_that_was_never_named_goes_after_a_day_of_streaming() {
    let mut channel = Channel::new();
    for path in ["stray.ts", "poster.jpg", "unstated.ts", "added.ts"] {
        channel.upload(path);
    }
    let old_record: PushRecord = serde_json::from_str(
        r#"{"stamp":5,"rewritten":false,"expires":null,"run":{"floor":0,"ceiling":0}}"#,
    )
    .unwrap();
    let files = &mut channel.title.files;
    files["unstated.ts"] = with_record(&files["unstated.ts"], old_record);
    files["added.ts"].pushed = None;

    channel.wait(DAY - 10);
    channel.run(0..5);
    assert!(channel.has("stray.ts"));
    channel.run(5..15);
    assert!(!channel.has("stray.ts"));
    assert!(channel.has("poster.jpg") && channel.has("unstated.ts") && channel.has("added.ts"));
}

#[test]
fn nothing_goes_from_beside_a_stream_that_has_ended() {
    let mut channel = Channel::new();
    channel.upload("trailer.ts");
    channel.run(0..3);
    channel.push("index.m3u8", &ended(window("", 1..3)));
    channel.wait(2 * DAY);
    assert!(channel.has("trailer.ts") && channel.has("2.ts"));
}

#[test]
fn a_recording_that_is_slow_to_upload_keeps_its_segments() {
    let mut channel = Channel::new();
    channel.push("index.m3u8", &ended(window("", 0..2)));
    channel.upload("0.ts");
    channel.wait(400);
    channel.wait(400);
    assert!(channel.has("0.ts"));
}

#[test]
fn a_waiting_clip_saves_a_segment_that_is_about_to_expire() {
    let mut channel = Channel::new();
    channel.run(0..3);
    channel.push("clip.m3u8", &ended(window("", 0..7)));
    channel.run(3..20);
    assert_eq!(channel.served("clip.m3u8"), ended(window("", 0..7)));

    channel.delete("clip.m3u8");
    channel.wait(9);
    assert!(!channel.has("0.ts"));
}

#[test]
fn an_init_segment_stays_while_any_rendition_uses_it() {
    let mut channel = Channel::new();
    channel.upload("init.mp4");
    for name in ["a", "b"] {
        channel.upload(&format!("{name}0.ts"));
        let text = window(name, 0..1).replace("#EXTINF", "#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF");
        channel.push(&format!("{name}.m3u8"), &text);
    }
    channel.delete("a.m3u8");
    channel.wait(60);
    assert!(channel.has("init.mp4") && !channel.has("a0.ts"));
}

#[test]
fn a_new_stream_does_not_take_over_the_segments_of_a_deleted_one() {
    let mut channel = Channel::new();
    channel.run(0..3);
    channel.delete("index.m3u8");
    channel.push("index.m3u8", &window("", 0..1));
    assert!(!channel.has("index.m3u8"));
    channel.upload("0.ts");
    assert!(channel.has("index.m3u8"));
}

#[test]
fn a_restart_by_the_clock_removes_only_what_its_template_names() {
    let mut channel = Channel::new();
    for path in ["init.mp4", "v1-001.ts", "v1-002.ts", "v2-002.ts"] {
        channel.upload(path);
    }
    channel.push("index.mpd", CLOCK_MPD);
    channel.upload("init.mp4");
    channel.upload("v1-001.ts");
    channel.push("index.mpd", CLOCK_MPD);
    channel.wait(100);
    assert!(channel.has("v1-001.ts") && !channel.has("v1-002.ts"));

    channel.delete("index.mpd");
    channel.wait(100);
    assert!(!channel.has("v1-001.ts") && channel.has("v2-002.ts"));
}

#[test]
fn a_segment_that_arrives_after_its_playlist_was_deleted_still_has_its_grace() {
    let mut channel = Channel::new();
    channel.run(0..2);
    let began = channel.now;
    channel.arriving.insert("2.ts".parse().unwrap());
    channel.push("index.m3u8", &window("", 1..3));
    channel.delete("index.m3u8");

    channel.finish_upload("2.ts", began);
    channel.wait(2);
    assert!(channel.has("2.ts"));
    channel.wait(1);
    assert!(!channel.has("2.ts"));
}
