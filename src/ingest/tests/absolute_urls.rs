//! Manifests that name pushed files by absolute URLs.

use super::harness::{Channel, playlist, window};

#[test]
fn segments_under_a_base_url_are_ordered_waited_for_and_expired() {
    for base in ["https://cdn.test/x/hd/", "//cdn.test/", "/live/", "http://o.test/media/tv/hd/"] {
        let mut channel = Channel::new();
        channel.upload("hd/0.ts");
        channel.push("hd/index.m3u8", &window(base, 0..1));
        channel.push("hd/index.m3u8", &window(base, 1..3));
        assert_eq!(channel.track(), ["hd/0.ts"], "{base}");

        channel.upload("hd/1.ts");
        channel.upload("hd/2.ts");
        assert_eq!(channel.track(), ["hd/1.ts", "hd/2.ts"]);
        channel.wait(3);
        assert!(!channel.has("hd/0.ts"));
    }
}

#[test]
fn an_advertisement_on_another_server_is_not_taken_for_a_pushed_file() {
    let mut channel = Channel::new();
    channel.upload("0.ts");
    let text = playlist(0, &["0.ts", "https://ads.test/0.ts", "https://ads.test/1.ts"]);
    channel.push("index.m3u8", &text);
    assert_eq!(channel.served("index.m3u8"), text);
}

#[test]
fn an_advertisement_is_not_taken_for_the_segment_that_it_pushes_out_of_the_window() {
    let mut channel = Channel::new();
    channel.run(0..2);
    let names = ["1.ts", "https://ads.test/0.ts", "https://ads.test/1.ts", "https://ads.test/2.ts"];
    for (index, listed) in names.windows(2).enumerate() {
        let text = playlist(index as u64 + 1, listed);
        channel.push("index.m3u8", &text);
        assert_eq!(channel.served("index.m3u8"), text);
    }
}

#[test]
fn keys_init_segments_and_children_are_matched_too() {
    let mut channel = Channel::new();
    for path in ["a.key", "init.mp4", "0.ts"] {
        channel.upload(path);
    }
    let tags = "#EXT-X-KEY:METHOD=AES-128,URI=\"https://keys.test/a.key?t=1\"\n\
                #EXT-X-MAP:URI=\"/tv/init.mp4\"\n#EXTINF";
    channel.push("index.m3u8", &window("", 0..1).replace("#EXTINF", tags));
    channel.push("main.m3u8", "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n/tv/index.m3u8\n");
    assert_eq!(channel.title.about.manifests, ["main.m3u8".parse().unwrap()]);

    channel.delete("index.m3u8");
    channel.wait(3);
    assert!(!channel.has("a.key") && !channel.has("init.mp4"));
}

#[test]
fn an_mpd_with_an_absolute_base_url_is_ordered() {
    let mut channel = Channel::new();
    channel.upload("1.m4s");
    channel.upload("2.m4s");
    channel.push(
        "index.mpd",
        r#"<MPD type="dynamic"><BaseURL>https://cdn.test/x/</BaseURL><Period><AdaptationSet>
        <Representation id="v"><SegmentTemplate media="$Number$.m4s">
        <SegmentTimeline><S d="1" r="1"/></SegmentTimeline>
        </SegmentTemplate></Representation></AdaptationSet></Period></MPD>"#,
    );
    assert_eq!(channel.track(), ["1.m4s", "2.m4s"]);
}
