//! A stream that is pushed in chunks, and what its viewers get. Section numbers refer to
//! draft-pantos-hls-rfc8216bis, the second edition of RFC 8216.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{TryStreamExt, poll, stream};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep};

use super::script::{SECOND, store};
use super::world::World;
use crate::catalog::{Keep, Title, TitleName};
use crate::manifest::media::samples::{audio_init, fragment, video_init};
use crate::origin::Origin;
use crate::play::{Error, PartContent, Playlist, Reload, StoredPart, TimeSpan};
use crate::write::BodyError;

const MPD: &str = r#"<MPD type="dynamic" maxSegmentDuration="PT2S"><Period>
    <SegmentTemplate duration="2" initialization="$RepresentationID$.mp4" media="$RepresentationID$-$Number$.m4s"/>
    <AdaptationSet><Representation id="v"/><Representation id="a"/></AdaptationSet></Period></MPD>"#;

/// The milliseconds of each part of a segment of 2 s.
const PARTS: [u32; 5] = [450, 440, 450, 440, 220];

#[tokio::test(start_paused = true)]
async fn section_6_2_5_2_a_reload_is_held_until_its_segment_or_part_is_listed() {
    let live = Live::after(3).await;
    let mut for_part = pin!(live.playlist("_HLS_msn=3&_HLS_part=1"));
    let mut for_segment = pin!(live.playlist("_HLS_msn=3"));
    // A part past a segment's last stands for the first of the next.
    let mut for_next = pin!(live.playlist("_HLS_msn=2&_HLS_part=5"));
    assert!(poll!(&mut for_next).is_pending());

    let upload = live.begin("v-4.m4s");
    upload.send(part(4, 0)).await;
    assert!(for_next.await.unwrap().contains("3.0.m4s\",INDEPENDENT=YES"));
    assert!(poll!(&mut for_part).is_pending());
    upload.send(part(4, 1)).await;
    assert!(for_part.await.unwrap().contains("URI=\"3.1.m4s\"\n#EXT-X-PRELOAD-HINT"));
    assert!(poll!(&mut for_segment).is_pending());
    upload.finish().await;
    assert!(for_segment.await.unwrap().contains("\n3.m4s\n"));
}

#[tokio::test(start_paused = true)]
async fn section_6_2_5_2_a_part_without_a_segment_or_a_segment_far_ahead_is_a_bad_request() {
    let live = Live::after(3).await;
    for query in ["_HLS_part=0", "_HLS_msn=5", "_HLS_msn=-1", "_HLS_msn=3&_HLS_part=x"] {
        assert!(matches!(live.playlist(query).await, Err(Error::BadRequest(_))), "{query}");
    }
    assert!(poll!(pin!(live.playlist("_HLS_msn=4"))).is_pending());
}

#[tokio::test(start_paused = true)]
async fn section_6_2_5_2_a_part_past_the_advance_part_limit_is_a_bad_request() {
    // A segment has five parts, and six more of 450 ms fit in three seconds.
    let live = Live::after(3).await;
    assert!(poll!(pin!(live.playlist("_HLS_msn=3&_HLS_part=10"))).is_pending());
    assert!(matches!(live.playlist("_HLS_msn=3&_HLS_part=11").await, Err(Error::BadRequest(_))));
    assert!(live.playlist("_HLS_msn=1&_HLS_part=1000").await.is_ok());
}

#[tokio::test(start_paused = true)]
async fn section_6_2_5_2_a_reload_fails_after_three_target_durations() {
    let live = Live::after(3).await;
    let started = Instant::now();
    assert!(matches!(live.playlist("_HLS_msn=3").await, Err(Error::TimedOut)));
    assert_eq!(started.elapsed().as_secs(), 6);
}

#[tokio::test(start_paused = true)]
async fn section_6_2_6_a_hinted_part_is_held_until_it_is_whole() {
    let live = Live::after(3).await;
    assert!(
        live.playlist("").await.unwrap().contains("#EXT-X-PRELOAD-HINT:TYPE=PART,URI=\"3.0.m4s\"")
    );
    let mut hinted = pin!(live.file("3.0.m4s"));
    let (upload, bytes) = (live.begin("v-4.m4s"), part(4, 0));
    upload.send(bytes[..bytes.len() - 1].to_vec()).await;
    assert!(poll!(&mut hinted).is_pending());

    upload.send(bytes[bytes.len() - 1..].to_vec()).await;
    assert_eq!(hinted.await.unwrap(), bytes);
    upload.finish().await;
    assert_eq!(live.file("3.0.m4s").await.unwrap(), bytes);
}

#[tokio::test(start_paused = true)]
async fn section_4_4_4_9_all_parts_but_a_segments_last_have_85_to_100_percent_of_the_target() {
    let playlist = Live::after(2).await.playlist("").await.unwrap();
    let target = numbers_after("PART-TARGET=", &playlist)[0];
    let durations = numbers_after("#EXT-X-PART:DURATION=", &playlist);
    assert_eq!(
        durations,
        [PARTS, PARTS].concat().iter().map(|&ms| f64::from(ms) / 1e3).collect::<Vec<_>>()
    );
    for segment in durations.chunks(PARTS.len()) {
        assert!(segment.iter().all(|&part| part <= target));
        assert!(segment[..PARTS.len() - 1].iter().all(|&part| part >= 0.85 * target));
    }
}

#[tokio::test(start_paused = true)]
async fn section_4_4_3_8_the_hold_back_is_three_parts_and_more_on_an_origin_that_lags() {
    let live = Live::after(2).await;
    let playlist = live.playlist("").await.unwrap();
    assert_eq!(numbers_after("PART-HOLD-BACK=", &playlist), [1.35]);

    live.origin.ingest.key(name(), "key".into(), false).await.unwrap();
    live.world.open().await.ingest.key(name(), "new".into(), true).await.unwrap();
    live.origin.catalog.refresh().await.unwrap();
    assert_eq!(live.playlist("").await.unwrap(), playlist.replace("BACK=1.35", "BACK=4.85"));
}

#[tokio::test(start_paused = true)]
async fn section_4_4_4_9_the_part_target_recovers_once_an_overlong_part_is_no_longer_listed() {
    let live = Live::after(2).await;
    live.put("v-3.m4s", [fragment(1550, true, 1), fragment(450, false, 2)].concat()).await;
    live.put("a-3.m4s", segment(3)).await;
    assert_eq!(numbers_after("PART-TARGET=", &live.playlist("").await.unwrap()), [1.55]);

    live.push_segments(4..7).await;
    let playlist = live.playlist("").await.unwrap();
    assert_eq!(numbers_after("PART-TARGET=", &playlist), [0.45]);
    assert_eq!(numbers_after("PART-HOLD-BACK=", &playlist), [1.35]);
}

#[tokio::test(start_paused = true)]
async fn section_6_2_4_all_renditions_have_the_same_target_duration() {
    let live = Live::after(2).await;
    live.put("a-3.m4s", [segment(3), segment(4)].concat()).await;
    assert_eq!(numbers_after("TARGETDURATION:", &live.playlist("").await.unwrap()), [4.0]);
}

#[tokio::test(start_paused = true)]
async fn section_6_2_1_the_target_duration_is_the_encoders_from_the_start() {
    let (world, origin) = store(2, 1).await;
    let live = Live { world, origin };
    live.put("0.ts", b"video".into()).await;
    live.put("v.m3u8", b"#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:2,\n0.ts\n".into()).await;
    assert_eq!(numbers_after("TARGETDURATION:", &live.playlist("").await.unwrap()), [6.0]);
}

#[tokio::test(start_paused = true)]
async fn section_6_2_5_1_a_delta_update_skips_only_what_is_six_target_durations_old() {
    let live = Live::after(10).await;
    let (whole, delta) =
        (live.playlist("").await.unwrap(), live.playlist("_HLS_skip=YES").await.unwrap());
    assert_eq!(numbers_after("CAN-SKIP-UNTIL=", &delta), [12.0]);
    assert_eq!(numbers_after("SKIPPED-SEGMENTS=", &delta), [4.0]);
    assert_eq!(numbers_after("#EXTINF:", &delta), [2.0; 6]);
    assert!(delta.contains("VERSION:9\n") && delta.contains("MEDIA-SEQUENCE:0\n"));
    assert!(whole.ends_with(delta.split_once("init-0.mp4\"\n").unwrap().1));
}

#[tokio::test(start_paused = true)]
async fn section_6_2_2_parts_are_listed_for_three_target_durations() {
    let playlist = Live::after(10).await.playlist("").await.unwrap();
    assert!(playlist.contains("\"7.0.m4s") && !playlist.contains("\"6.4.m4s"));
}

#[tokio::test(start_paused = true)]
async fn section_4_4_5_4_every_playlist_reports_on_the_others() {
    let live = Live::after(3).await;
    let audio = live.begin("a-4.m4s");
    audio.send([part(4, 0), part(4, 1)].concat()).await;
    let report = "#EXT-X-RENDITION-REPORT:URI=\"../a/index.m3u8\",LAST-MSN=3,LAST-PART=1\n";
    assert!(live.playlist("").await.unwrap().ends_with(report));

    let of_audio =
        live.origin.playlists.media(&name(), "a", TimeSpan::default(), Reload::default()).await;
    assert!(
        text_of(of_audio.unwrap()).ends_with("URI=\"../v/index.m3u8\",LAST-MSN=2,LAST-PART=4\n")
    );
}

#[tokio::test(start_paused = true)]
async fn the_multivariant_playlist_says_what_the_init_segments_do() {
    let live = Live::after(1).await;
    let span = TimeSpan::parse(Some("0.5"), None).unwrap();
    let playlist = text_of(live.origin.playlists.multivariant(&name(), span).await.unwrap());
    assert!(
        playlist
            .contains(r#"LANGUAGE="fra",DEFAULT=YES,AUTOSELECT=YES,URI="a/index.m3u8?start=0.5""#)
    );
    let variant =
        "CODECS=\"avc1.64001e,ac-3\",RESOLUTION=640x360,AUDIO=\"audio\"\nv/index.m3u8?start=0.5\n";
    assert!(playlist.ends_with(variant), "{playlist}");
}

#[tokio::test(start_paused = true)]
async fn viewers_who_wait_share_one_playlist_and_one_buffer() {
    let (live, name) = (Live::after(2).await, name());
    let reload = Reload::parse("_HLS_msn=2&_HLS_part=0").unwrap();
    let reloads =
        (0..100).map(|_| live.origin.playlists.media(&name, "v", TimeSpan::default(), reload));
    let parts = (0..100).map(|_| live.origin.playlists.part(&name, "v", "2.0.m4s"));
    let upload = live.begin("v-3.m4s");
    let (playlists, parts, ()) =
        tokio::join!(join_all(reloads), join_all(parts), upload.send(part(3, 0)));

    let mut addresses =
        Vec::from_iter(playlists.iter().map(|it| it.as_ref().unwrap().text.as_ptr()));
    for part in &parts {
        let Ok(PartContent::Arriving { slices, max_age: 2 }) = part else {
            panic!("it is not arriving")
        };
        addresses.push(slices[0].as_ptr());
    }
    addresses.dedup();
    assert_eq!(addresses.len(), 2);
}

#[tokio::test(start_paused = true)]
async fn a_broken_upload_breaks_its_readers_and_becomes_a_gap() {
    let live = Live::after(2).await;
    let upload = live.begin("v-3.m4s");
    upload.send(part(3, 0)).await;
    let growing = live.origin.playlists.growing_file(&name(), "v-3.m4s").await.unwrap().unwrap();
    let mut reader = pin!(growing.stream());
    assert_eq!(reader.try_next().await.unwrap().unwrap(), part(3, 0));

    upload.break_off().await;
    assert!(reader.try_next().await.is_err());
    assert!(!live.playlist("").await.unwrap().contains("PART:DURATION=0.450000,URI=\"2.0"));

    live.push_segments(4..5).await;
    assert!(live.playlist("").await.unwrap().contains("#EXT-X-GAP\n#EXTINF:2.000000,\n2.m4s\n"));
    assert!(matches!(live.file("2.m4s").await, Err(Error::NotFound(_))));
    assert_eq!(live.file("3.m4s").await.unwrap(), segment(4));
}

#[tokio::test(start_paused = true)]
async fn segments_that_are_stored_out_of_order_are_recorded_in_order() {
    let live = Live::after(2).await;
    let mut stored = Vec::new();
    for (number, lag) in [(3, SECOND / 2), (4, Duration::ZERO), (5, Duration::ZERO)] {
        live.world.lag(0..3, lag);
        let upload = live.begin(&format!("v-{number}.m4s"));
        upload.send(segment(number)).await;
        stored.push(tokio::spawn(upload.finish()));
        sleep(SECOND / 10).await;
    }
    assert_eq!(numbers_after("#EXTINF:", &live.playlist("").await.unwrap()).len(), 4);

    join_all(stored).await;
    let playlist = live.playlist("").await.unwrap();
    assert!(playlist.contains("\n4.m4s\n") && !playlist.contains("GAP"), "{playlist}");
}

#[tokio::test(start_paused = true)]
async fn a_restart_is_a_discontinuity_and_spans_select_what_they_overlap() {
    let live = Live::after(3).await;
    live.origin.update_settings(&name(), |settings| settings.keep = Keep::All).await.unwrap();
    sleep(20 * SECOND).await;
    live.start_run().await;
    live.push_segments(1..3).await;
    assert_eq!(live.file("0.m4s").await.unwrap(), segment(1));

    let clip = async |start, end| {
        let span = TimeSpan::parse(start, end)?;
        live.origin.playlists.media(&name(), "v", span, Reload::default()).await.map(text_of)
    };
    let names = |playlist: &str| {
        playlist.lines().filter(|it| !it.contains(':')).collect::<Vec<_>>().join(" ")
    };
    let across = clip(Some("5.9"), Some("8")).await.unwrap();
    assert_eq!(names(&across), "#EXTM3U 2.m4s #EXT-X-DISCONTINUITY 3.m4s #EXT-X-ENDLIST");
    assert_eq!(names(&clip(Some("6"), None).await.unwrap()), "#EXTM3U 3.m4s 4.m4s");

    let (_, restart) = across.rsplit_once("DATE-TIME:").unwrap();
    let by_clock = clip(restart.lines().next(), None).await.unwrap();
    assert!(by_clock.contains("MEDIA-SEQUENCE:3\n#EXT-X-DISCONTINUITY-SEQUENCE:1\n"), "{by_clock}");
    assert!(matches!(clip(None, Some("2001-01-01T01:00:00 01:00")).await, Err(Error::NotFound(_))));
    assert!(matches!(clip(Some("8"), Some("8")).await, Err(Error::BadRequest(_))));
}

#[tokio::test(start_paused = true)]
async fn renditions_go_on_from_one_place_however_the_run_before_ended() {
    let live = Live::after(2).await;
    live.origin.update_settings(&name(), |settings| settings.keep = Keep::All).await.unwrap();
    // The first run dies with its audio ahead, and the second before any audio has come.
    live.put("a-3.m4s", segment(3)).await;
    for ids in [&["v"][..], &["a", "v"]] {
        sleep(10 * SECOND).await;
        live.start_run().await;
        for id in ids {
            live.put(&format!("{id}-1.m4s"), segment(1)).await;
        }
    }

    let title = live.title();
    for id in ["a", "v"] {
        let last = title.rendition(id).unwrap().segments.back().unwrap().start;
        assert_eq!((last.discontinuities, last.offset), (2, 8_000_000), "{id}");
        let playlist =
            live.origin.playlists.media(&name(), id, TimeSpan::default(), Reload::default()).await;
        assert_eq!(text_of(playlist.unwrap()).matches("#EXT-X-DISCONTINUITY\n").count(), 2);
    }
}

#[tokio::test(start_paused = true)]
async fn a_restart_with_a_timeline_and_whole_segments_is_recorded_and_has_no_parts() {
    let live = Live::after(2).await;
    live.origin.update_settings(&name(), |settings| settings.keep = Keep::All).await.unwrap();
    live.put("v.mp4", video_init()).await;
    for number in 1..=3 {
        sleep(2 * SECOND).await;
        live.put(&format!("v-{number}.m4s"), fragment(2000, true, number)).await;
        let timeline =
            format!(r#"><SegmentTimeline><S t="0" d="2" r="{}"/></SegmentTimeline>"#, number - 1);
        let mpd = MPD.replace(r#"duration="2" "#, "").replace(r#"<Representation id="a"/>"#, "");
        let mpd = mpd.replace(r#"m4s"/>"#, &format!(r#"m4s"{timeline}</SegmentTemplate>"#));
        live.put("live.mpd", mpd.into()).await;
    }
    let playlist = live.playlist("").await.unwrap();
    assert_eq!(numbers_after("#EXTINF:", &playlist), [2.0; 5]);
    assert!(!playlist.contains("PART"), "{playlist}");
}

#[tokio::test(start_paused = true)]
async fn a_rendition_that_was_given_up_is_not_offered_during_the_stream_or_after_it() {
    let live = Live::after(2).await;
    for number in 3..35 {
        live.put(&format!("v-{number}.m4s"), segment(number)).await;
    }
    for _ in ["live", "ended"] {
        let playlist = live.origin.playlists.multivariant(&name(), TimeSpan::default()).await;
        assert!(!text_of(playlist.unwrap()).contains("AUDIO"));
        sleep(70 * SECOND).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_lower_keep_shortens_a_recording_to_which_nothing_is_pushed() {
    let live = Live::after(0).await;
    live.origin.update_settings(&name(), |settings| settings.keep = Keep::All).await.unwrap();
    live.push_segments(1..11).await;
    live.start_run().await;
    live.push_segments(1..2).await;

    live.origin.update_settings(&name(), |it| it.keep = Keep::Seconds(8)).await.unwrap();
    live.origin.ingest.apply_keep(&name()).await.unwrap();
    assert_eq!(numbers_after("#EXTINF:", &live.playlist("").await.unwrap()).len(), 4);
}

#[tokio::test(start_paused = true)]
async fn the_playlist_of_an_encoder_that_died_ends_after_a_minute() {
    let live = Live::after(2).await;
    sleep(59 * SECOND).await;
    assert!(!live.playlist("").await.unwrap().contains("ENDLIST"));
    sleep(SECOND).await;
    assert!(live.playlist("_HLS_msn=9").await.unwrap().ends_with("\n1.m4s\n#EXT-X-ENDLIST\n"));
}

#[tokio::test(start_paused = true)]
async fn a_pushed_playlist_blocks_only_if_it_promises_to() {
    let (live, name) = (Live::after(0).await, name());
    live.put("0.ts", "video".into()).await;
    for control in ["", "#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES\n"] {
        let text = format!("#EXTM3U\n#EXT-X-TARGETDURATION:2\n{control}#EXTINF:2,\n0.ts\n");
        live.put("a.m3u8", text.clone().into()).await;
        let mut reload =
            pin!(live.origin.playlists.wait_for_pushed(&name, "a.m3u8", "_HLS_msn=1&_HLS_part=0"));
        let is_held = tokio::time::timeout(SECOND, &mut reload).await.is_err();
        assert_eq!(is_held, !control.is_empty());
        if is_held {
            let longer = text + "#EXT-X-PART:DURATION=0.2,URI=\"1.0.ts\"\n";
            live.put("1.0.ts", "part".into()).await;
            live.put("a.m3u8", longer.clone().into()).await;
            assert_eq!(reload.await.unwrap().files["a.m3u8"].size(), longer.len() as u64);
        }
    }
}

/// The title `live`, with the renditions `v` and `a`.
struct Live {
    world: World,
    origin: Arc<Origin>,
}

/// An upload in chunks.
struct ChunkedUpload {
    chunks: mpsc::UnboundedSender<Result<Bytes, BodyError>>,
    is_stored: JoinHandle<bool>,
}

impl Live {
    /// A stream that has pushed this many segments. Their names count from 1, and playlists from 0.
    async fn after(segments: u64) -> Self {
        let (world, origin) = store(2, 1).await;
        let live = Self { world, origin };
        live.start_run().await;
        live.push_segments(1..segments + 1).await;
        live
    }

    async fn start_run(&self) {
        self.put("v.mp4", video_init()).await;
        self.put("a.mp4", audio_init()).await;
        self.put("live.mpd", MPD.into()).await;
    }

    async fn push_segments(&self, numbers: std::ops::Range<u64>) {
        for number in numbers {
            sleep(2 * SECOND).await;
            for id in ["v", "a"] {
                self.put(&format!("{id}-{number}.m4s"), segment(number)).await;
            }
        }
    }

    async fn put(&self, path: &str, bytes: Vec<u8>) {
        let upload = self.begin(path);
        upload.send(bytes).await;
        upload.finish().await;
    }

    fn begin(&self, path: &str) -> ChunkedUpload {
        let origin = self.origin.clone();
        let began = self.world.clock().now();
        let mut upload = origin.ingest.streams.begin_upload(&name(), path.parse().unwrap(), began);
        upload.share_while_arriving();

        let (chunks, mut receiver) = mpsc::unbounded_channel();
        let body = stream::poll_fn(move |cx| receiver.poll_recv(cx));
        let put = async move { origin.ingest.put(upload, body, &Default::default()).await.is_ok() };
        ChunkedUpload { chunks, is_stored: tokio::spawn(put) }
    }

    fn title(&self) -> Arc<Title> {
        self.origin.catalog.library().titles[&name()].inline().unwrap().clone()
    }

    /// The video's playlist.
    async fn playlist(&self, query: &str) -> Result<String, Error> {
        let reload = Reload::parse(query)?;
        self.origin.playlists.media(&name(), "v", TimeSpan::default(), reload).await.map(text_of)
    }

    /// A segment or a part of the video.
    async fn file(&self, file_name: &str) -> Result<Vec<u8>, Error> {
        match self.origin.playlists.part(&name(), "v", file_name).await? {
            PartContent::Arriving { slices, .. } => Ok(slices.concat()),
            PartContent::Stored(StoredPart { title, path, file, range }) => {
                let range = range.unwrap_or(0..file.size());
                Ok(self.origin.reader.read_range(&title, &path, &file, range).await?)
            }
        }
    }
}

impl ChunkedUpload {
    async fn send(&self, bytes: Vec<u8>) {
        self.chunks.send(Ok(bytes.into())).unwrap();
        sleep(SECOND / 100).await;
    }

    async fn finish(self) {
        drop(self.chunks);
        assert!(self.is_stored.await.unwrap());
    }

    async fn break_off(self) {
        self.chunks.send(Err(BodyError::CutShort("a simulated fault".into()))).unwrap();
        assert!(!self.is_stored.await.unwrap());
    }
}

fn name() -> TitleName {
    "live".parse().unwrap()
}

fn part(segment: u64, index: usize) -> Vec<u8> {
    fragment(PARTS[index], index == 0, segment * 100 + index as u64)
}

fn segment(number: u64) -> Vec<u8> {
    (0..PARTS.len()).flat_map(|index| part(number, index)).collect()
}

fn text_of(playlist: Playlist) -> String {
    String::from_utf8(playlist.text.into()).unwrap()
}

/// The number after each occurrence of `label`.
fn numbers_after(label: &str, playlist: &str) -> Vec<f64> {
    let values = playlist.split(label).skip(1).map(|rest| rest.split([',', '\n']).next().unwrap());
    values.map(|value| value.parse().unwrap()).collect()
}
