//! Live ingest, by hand in awkward orders and from ffmpeg.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Range;
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use crate::common::clip::{noise, playlist};
use crate::common::*;

/// One run of an encoder that pushes the title `live`.
struct Encoder<'a> {
    origin: &'a Origin,
    run: u64,
}

impl Encoder<'_> {
    fn segment(&self, number: usize) -> Vec<u8> {
        noise(2000, self.run << 32 | number as u64)
    }

    async fn push(&self, numbers: Range<usize>) {
        for number in numbers {
            let reply = self
                .origin
                .change(Method::PUT, &format!("/media/live/{number}.ts"), self.segment(number))
                .await;
            assert!(reply.status().is_success());
        }
    }

    async fn publish(&self, numbers: Range<usize>, ended: bool) -> u16 {
        put(self.origin, "index.m3u8", &playlist(numbers, ended)).await
    }
}

async fn served(origin: &Origin) -> String {
    text(&origin.bytes("/media/live/index.m3u8").await)
}

async fn numbers(origin: &Origin) -> Range<u64> {
    let track = &origin.json("/api/titles/live").await["tracks"][0];
    let first = track["first"].as_u64().unwrap();
    first..first + track["count"].as_u64().unwrap()
}

async fn put(origin: &Origin, path: &str, body: &str) -> u16 {
    let path = format!("/media/live/{path}");
    let reply = origin.change(Method::PUT, &path, body.to_owned()).await;
    reply.status().as_u16()
}

/// An MPD over `0.ts`, `1.ts` and so on, which last a second each unless `timeline` lists them.
fn mpd(attributes: &str, timeline: &str) -> String {
    format!(
        r#"<MPD {attributes}><Period><AdaptationSet><Representation id="v">
        <SegmentTemplate initialization="init.mp4" media="$Number$.ts" startNumber="0" duration="1">
        {timeline}</SegmentTemplate></Representation></AdaptationSet></Period></MPD>"#
    )
}

fn send(origin: &Origin, head: &str, body: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(origin.address()).unwrap();
    stream
        .write_all(
            &[format!("{head}\r\nAuthorization: Bearer {TOKEN}\r\n\r\n").as_bytes(), body].concat(),
        )
        .unwrap();
    stream
}

#[tokio::test]
async fn a_manifest_waits_for_its_segments_and_never_goes_back() {
    let origin = Origin::start(PLAIN);
    let encoder = Encoder { origin: &origin, run: 1 };
    assert_eq!(encoder.publish(0..1, false).await, 202);
    problem(origin.get("/media/live/index.m3u8").await, 404).await;
    encoder.push(0..2).await;
    assert_eq!(served(&origin).await, playlist(0..1, false));

    assert_eq!(encoder.publish(1..4, false).await, 202);
    encoder.push(2..4).await;
    assert_eq!(encoder.publish(0..3, false).await, 202);
    assert_eq!(served(&origin).await, playlist(1..4, false));
    assert_eq!(numbers(&origin).await, 1..4);
    assert_eq!(header(&origin.get("/media/live/index.m3u8").await, "cache-control"), "max-age=0");
    problem(origin.get("/window/live/index?segments=0-").await, 416).await;
    assert_eq!(
        origin.bytes("/window/live/index?segments=1-").await,
        [1, 2, 3].map(|number| encoder.segment(number)).concat()
    );
}

#[tokio::test]
async fn the_last_word_is_served_however_early_it_came() {
    let origin = &Origin::start(PLAIN);
    let encoder = Encoder { origin, run: 1 };
    encoder.publish(0..20, true).await;
    for end in 1..=20 {
        encoder.publish(0..end, false).await;
    }
    encoder.push(0..20).await;
    assert_eq!(served(origin).await, playlist(0..20, true));

    let origin = &Origin::start(PLAIN);
    let encoder = Encoder { origin, run: 1 };
    let ended = mpd(r#"mediaPresentationDuration="PT3S""#, "");
    put(origin, "init.mp4", "init").await;
    encoder.push(0..2).await;
    for version in [&mpd(r#"type="dynamic""#, ""), &ended, &mpd(r#"type="dynamic""#, "")] {
        put(origin, "index.mpd", version).await;
    }
    encoder.push(2..3).await;
    assert_eq!(text(&origin.bytes("/media/live/index.mpd").await), ended);
}

#[tokio::test]
async fn uploads_are_ordered_by_their_connections_unless_one_was_answered_first() {
    let origin = &Origin::start(PLAIN);
    let [mut first, mut second, mut spare] =
        [(); 3].map(|()| TcpStream::connect(origin.address()).unwrap());
    let head = format!(
        "PUT /media/live/a.txt HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\n\
         Content-Length: 1\r\nExpect: 100-continue\r\n\r\n"
    );
    let exchange = |stream: &mut TcpStream, words: &str| {
        stream.write_all(words.as_bytes()).unwrap();
        assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
    };
    exchange(&mut second, &head);
    exchange(&mut first, &head);
    exchange(&mut second, "2");
    exchange(&mut first, "1");
    assert_eq!(origin.bytes("/media/live/a.txt").await, b"2");

    put(origin, "a.txt", "3").await;
    exchange(&mut spare, &head);
    exchange(&mut spare, "4");
    assert_eq!(origin.bytes("/media/live/a.txt").await, b"4");
}

#[tokio::test]
async fn a_slow_upload_holds_up_nothing_once_it_is_overtaken_and_goes_if_it_is_too_late() {
    let origin = &Origin::start(&["--grace", "0"]);
    let encoder = Encoder { origin, run: 1 };
    let [_stalled, mut late] = [1, 2].map(|number| {
        let head = "HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\nExpect: 100-continue";
        let mut stream = send(origin, &format!("PUT /media/live/{number}.ts {head}"), b"");
        assert!(stream.read(&mut [0; 1000]).unwrap() > 0);
        stream
    });
    encoder.push(0..2).await;
    assert_eq!(encoder.publish(0..2, false).await, 201);
    assert_eq!(encoder.publish(1..3, false).await, 202);
    encoder.push(3..5).await;
    encoder.publish(3..5, true).await;

    late.write_all(b"2").unwrap();
    assert_eq!(origin.bytes("/media/live/2.ts").await, b"2");
    eventually("it expires", async || origin.get("/media/live/2.ts").await.status() == 404).await;
}

#[tokio::test]
async fn a_manifest_that_is_held_up_says_by_what() {
    let origin = &Origin::start(PLAIN);
    Encoder { origin, run: 1 }.push(0..1).await;
    let list = playlist(0..1, false).replace("#EXTINF", "#EXT-X-MAP:URI=\"init.mp4\"\n#EXTINF");
    assert_eq!(put(origin, "index.m3u8", &list).await, 202);
    eventually("it is reported", async || {
        origin.json("/api/refusals").await.to_string().contains("init.mp4 has not come")
    })
    .await;
    assert!(origin.json("/api/refusals").await.to_string().contains("docs/proxy.md"));
    put(origin, "init.mp4", "init").await;
    assert_eq!(served(origin).await, list);
    assert_eq!(origin.metric("ingest_refused_total").await, 1.0);
}

#[tokio::test]
async fn a_restarted_encoder_never_has_old_video_under_its_manifest() {
    for ended in [false, true] {
        let origin = Origin::start(PLAIN);
        let (old, new) = (Encoder { origin: &origin, run: 1 }, Encoder { origin: &origin, run: 2 });
        old.push(0..4).await;
        old.publish(0..4, ended).await;

        new.publish(0..1, false).await;
        assert_eq!(served(&origin).await, playlist(0..4, ended));
        new.push(0..1).await;
        new.publish(0..2, false).await;
        assert_eq!(served(&origin).await, playlist(0..1, false));
        new.push(1..2).await;
        assert_eq!(served(&origin).await, playlist(0..2, false));
        assert_eq!(numbers(&origin).await, 4..6);
        assert_eq!(
            origin.bytes("/window/live/index?segments=4-").await,
            [new.segment(0), new.segment(1)].concat()
        );
    }
}

#[tokio::test]
async fn segments_take_their_places_and_go_after_the_grace() {
    let origin = Origin::start(&["--grace", "0"]);
    let encoder = Encoder { origin: &origin, run: 1 };
    put(&origin, "poster.jpg", "poster").await;
    for (start, end) in [(0, 2), (2, 3), (3, 5), (5, 7)] {
        encoder.push(start..end).await;
        encoder.publish(end - 2..end, end == 7).await;
    }
    assert_eq!(origin.change(Method::DELETE, "/media/live/2.ts", "").await.status(), 202);
    assert_eq!(origin.bytes("/media/live/2.ts").await, encoder.segment(2));
    assert_eq!(numbers(&origin).await, 5..7);

    let expected = |number| {
        if number < 5 { vec![] } else { vec![number % 3, 3, 4] }
    };
    eventually("only the last window is left", async || {
        (0..7).all(|number| origin.holders(&encoder.segment(number)) == expected(number))
    })
    .await;
    problem(origin.get("/media/live/2.ts").await, 404).await;
    assert_eq!(origin.bytes("/media/live/poster.jpg").await, b"poster");
    assert_eq!(origin.json("/api/titles/live").await["live"], false);
}

#[tokio::test]
async fn a_push_goes_on_after_kill_9_past_the_segment_that_it_cost() {
    let mut origin = Origin::start(PLAIN);
    let url = origin.run(&["key", "live"])["url"].clone();
    let encoder = Encoder { origin: &origin, run: 1 };
    encoder.push(0..2).await;
    encoder.publish(0..2, false).await;
    encoder.publish(0..3, false).await;
    origin.restart(PLAIN);
    assert_eq!(origin.run(&["key", "live"])["url"], url);

    let encoder = Encoder { origin: &origin, run: 1 };
    encoder.push(2..3).await;
    assert_eq!(served(&origin).await, playlist(0..3, false));
    encoder.push(4..5).await;
    encoder.publish(0..5, false).await;
    let marked = |numbers, ended| playlist(numbers, ended).replace("3.ts", "#EXT-X-GAP\n3.ts");
    eventually("the loss is marked", async || served(&origin).await == marked(0..5, false)).await;
    encoder.push(5..6).await;
    encoder.publish(0..6, true).await;
    assert_eq!(served(&origin).await, marked(0..6, true));
    assert_eq!(
        origin.bytes("/window/live/index?segments=0-").await,
        [0, 1, 2, 4, 5].map(|number| encoder.segment(number)).concat()
    );
}

#[tokio::test]
async fn an_mpd_is_served_as_pushed_past_a_lost_segment() {
    let origin = &Origin::start(PLAIN);
    let encoder = Encoder { origin, run: 1 };
    let timeline = r#"<SegmentTimeline><S d="1" r="2"/></SegmentTimeline>"#;
    let pushed = mpd(r#"type="dynamic""#, timeline);
    put(origin, "init.mp4", "init").await;
    encoder.push(0..1).await;
    encoder.push(2..3).await;
    assert_eq!(put(origin, "index.mpd", &pushed).await, 202);
    eventually("the loss is given up on", async || {
        origin.get("/media/live/index.mpd").await.status() == 200
    })
    .await;
    assert_eq!(text(&origin.bytes("/media/live/index.mpd").await), pushed);
    assert_eq!(
        origin.bytes("/window/live/v?segments=0-").await,
        [encoder.segment(0), encoder.segment(2)].concat()
    );
}

#[tokio::test]
async fn an_mpd_that_goes_by_the_clock_never_has_an_earlier_runs_segments() {
    let live = mpd(r#"type="dynamic""#, "");
    let ended = |seconds| mpd(&format!(r#"mediaPresentationDuration="PT{seconds}S""#), "");
    for fate in ["killed", "ended", "deleted"] {
        let origin = &Origin::start(PLAIN);
        let [old, new] = [1, 2].map(|run| Encoder { origin, run });
        put(origin, "poster.jpg", "poster").await;
        put(origin, "init.mp4", "init").await;
        old.push(0..4).await;
        put(origin, "index.mpd", &live).await;
        if fate != "killed" {
            put(origin, "index.mpd", &ended(4)).await;
            assert_eq!(put(origin, "index.mpd", &live).await, 202, "a late copy");
        }
        if fate == "deleted" {
            let path = "/media/live/index.mpd";
            origin.change(Method::DELETE, path, "").await;
        }

        put(origin, "init.mp4", "init").await;
        for number in 0..2 {
            new.push(number..number + 1).await;
            put(origin, "index.mpd", &live).await;
            let next = origin.get(&format!("/media/live/{}.ts", number + 1)).await;
            assert_eq!(next.status(), 404, "{fate}");
        }
        put(origin, "index.mpd", &ended(2)).await;
        let window = format!("/window/live/v?segments={}-", numbers(origin).await.start);
        assert!(origin.bytes(&window).await == [new.segment(0), new.segment(1)].concat());
        assert_eq!(origin.bytes("/media/live/poster.jpg").await, b"poster");
    }
}

#[tokio::test]
async fn a_manifest_never_gives_the_key_away() {
    let origin = &Origin::start(PLAIN);
    let about = origin.run(&["key", "live"]);
    let [key, url] = ["key", "url"].map(|field| about[field].as_str().unwrap());
    let tag = format!("#EXT-X-KEY:METHOD=AES-128,URI=\"{url}index.m3u8.key\"\n");
    assert_eq!(put(origin, "index.m3u8", &(playlist(0..0, false) + &tag)).await, 400);
    let refusals = origin.json("/api/refusals").await.to_string();
    assert!(!refusals.contains(key));
    assert!(refusals.contains("-hls_enc") && refusals.contains("-strftime_mkdir"));

    let metrics = text(&origin.bytes("/metrics").await);
    for cause in ["access", "size", "store", "held"] {
        assert!(metrics.contains(&format!("ingest_refused_total{{cause=\"{cause}\"}} 0")));
    }
}

#[tokio::test]
async fn a_viewer_waits_for_an_arriving_file_and_never_gets_a_cut_one() {
    let origin = Origin::start(PLAIN);
    let mut slow = send(
        &origin,
        "PUT /media/live/0.ts HTTP/1.1\r\nHost: a\r\nContent-Length: 10\r\nExpect: 100-continue",
        b"",
    );
    let mut go_on = [0; 12];
    std::io::Read::read_exact(&mut slow, &mut go_on).unwrap();
    assert_eq!(&go_on, b"HTTP/1.1 100");
    let finish = async {
        tokio::time::sleep(std::time::Duration::from_millis(300)).await;
        slow.write_all(b"0123456789").unwrap();
    };
    assert_eq!(tokio::join!(origin.bytes("/media/live/0.ts"), finish).0, b"0123456789");

    drop(send(&origin, "PUT /media/live/1.ts HTTP/1.1\r\nHost: a\r\nContent-Length: 10", b"01234"));
    drop(send(
        &origin,
        "POST /media/live/2.ts HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked",
        b"5\r\n01234\r\n",
    ));
    eventually("both are refused", async || origin.metric("ingest_refused").await == 2.0).await;
    assert_eq!(origin.json("/api/titles/live").await["files"], 1);
    assert!(origin.server.log().contains("cut short"));
}

#[tokio::test]
async fn pipelined_uploads_are_all_kept_though_no_reply_is_read() {
    let origin = Origin::start(PLAIN);
    let upload = |name: String| {
        format!(
            "PUT /media/live/{name} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\nTransfer-Encoding: chunked\r\n\r\n5\r\nvideo\r\n0\r\n\r\n"
        )
    };
    let names = (0..20)
        .map(|number| if number == 3 { "broken.m3u8".into() } else { format!("{number}.ts") });
    TcpStream::connect(origin.address())
        .unwrap()
        .write_all(String::from_iter(names.map(upload)).as_bytes())
        .unwrap();
    eventually("the last has come", async || origin.get("/media/live/19.ts").await.status() == 200)
        .await;
    assert_eq!(origin.json("/api/titles/live").await["files"], 19);
    assert_eq!(origin.json("/api/refusals").await["refusals"][0]["path"], "broken.m3u8");
}

#[tokio::test]
async fn a_follower_has_what_the_writers_manifest_names() {
    let origin = Origin::start(PLAIN);
    let encoder = Encoder { origin: &origin, run: 1 };
    encoder.push(0..1).await;
    encoder.publish(0..1, false).await;
    let follower = origin.beside(&["--read-only"]);
    encoder.push(1..2).await;
    assert_eq!(follower.bytes("/media/live/1.ts").await, encoder.segment(1));
}

#[tokio::test]
async fn a_key_opens_one_title_until_it_is_rotated() {
    let origin = Origin::start(PLAIN);
    let key = |args: &[&str]| origin.run(args)["key"].as_str().unwrap().to_owned();
    let put = async |key: &str, title| {
        origin
            .request(Method::PUT, &format!("/ingest/{key}/{title}/0.ts"))
            .body("video")
            .send()
            .await
            .unwrap()
            .status()
    };
    let old = key(&["key", "live"]);
    assert_eq!([put(&old, "live").await, put(&old, "other").await], [201, 403]);
    let new = key(&["key", "live", "--rotate"]);
    assert_eq!([put(&old, "live").await, put(&new, "live").await], [403, 204]);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_pushes_flat_out_with_a_backend_down() {
    let origin = Origin::start(PLAIN);
    origin.take_down(&[1]).await;
    for (title, manifest, options, tracks) in [
        ("ts", "index.m3u8", "-f hls -hls_time 2 -hls_list_size 0", 1),
        ("persistent", "index.m3u8", "-f hls -hls_time 2 -hls_list_size 0 -http_persistent 1", 1),
        (
            "sliding",
            "index.m3u8",
            "-f hls -hls_time 2 -hls_list_size 3 -hls_flags delete_segments",
            1,
        ),
        ("fmp4", "index.m3u8", "-f hls -hls_time 2 -hls_list_size 0 -hls_segment_type fmp4", 1),
        ("dash", "index.mpd", "-f dash -seg_duration 2", 2),
        ("both", "index.mpd", "-f dash -seg_duration 2 -hls_playlist 1 -http_persistent 1", 2),
    ] {
        let encode = |output: &str| {
            let mut ffmpeg = Command::new("ffmpeg");
            ffmpeg.args([
                "-nostdin",
                "-v",
                "error",
                "-i",
                &format!("{DEMO}/360p.m3u8"),
                "-i",
                &format!("{DEMO}/audio.m3u8"),
            ]);
            let method = if output.starts_with("http") && manifest.ends_with("m3u8") {
                &["-method", "PUT"][..]
            } else {
                &[]
            };
            assert!(
                ffmpeg
                    .args(["-c", "copy"])
                    .args(options.split(' '))
                    .args(method)
                    .arg(output)
                    .status()
                    .expect("ffmpeg is installed")
                    .success()
            );
        };
        let (folder, url) = (
            tempfile::tempdir().unwrap(),
            origin.run(&["key", title])["url"].as_str().unwrap().to_owned(),
        );
        let local = folder.path().join(manifest).to_str().unwrap().to_owned();
        encode(&local);
        encode(&format!("{url}{manifest}"));

        for (path, bytes) in
            tree(&folder).into_iter().filter(|(path, _)| title != "sliding" || path == manifest)
        {
            let is_served = async || {
                let served = origin.get(&format!("/media/{title}/{path}")).await;
                undated(&served.bytes().await.unwrap()).eq(undated(&bytes))
            };
            eventually(&format!("{title}/{path} is the last one pushed"), is_served).await;
        }
        assert!(
            packets(&origin.url(&format!("/media/{title}/{manifest}"))) == packets(&local),
            "{title}"
        );
        let about = origin.json(&format!("/api/titles/{title}")).await;
        assert_eq!(
            (about["tracks"].as_array().unwrap().len(), &about["live"]),
            (tracks, &json!(false)),
            "{about}"
        );
    }
    assert_eq!(origin.json("/api/refusals").await, json!({"refusals": []}));
}

/// A file's lines, but for those in which ffmpeg puts the time of the encode.
fn undated(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"#EXT-X-PROGRAM-DATE-TIME"))
}
