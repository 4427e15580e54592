//! Pushes from the real ffmpeg, with flags that change how it names and reads its files.

use std::process::Command;

use crate::common::{Origin, PLAIN, eventually, text};

/// Pushes three one-second segments to the title `show`, with these further flags.
fn push(origin: &Origin, flags: impl Fn(&str) -> String) {
    let url = origin.run(&["key", "show"])["url"].as_str().unwrap().to_owned();
    let arguments = format!(
        "-nostdin -v error -f lavfi -i smptebars=size=64x64:rate=10:duration=3 -g 10 \
         -f hls -hls_time 1 -hls_list_size 0 -method PUT {} {url}live.m3u8",
        flags(&url)
    );
    // With -strftime_mkdir, ffmpeg also makes folders on its own disk.
    let scratch = tempfile::tempdir().unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    let output = ffmpeg.args(arguments.split_whitespace()).current_dir(&scratch).output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
}

async fn wait_for_segments(origin: &Origin, count: usize) {
    eventually("the playlist lists every segment", async || {
        let playlist = origin.get("/media/show/live.m3u8").await.text().await.unwrap();
        playlist.matches("#EXTINF").count() == count
    })
    .await;
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_restart_with_append_list_carries_the_playlist_on() {
    let origin = Origin::start(PLAIN);
    for total in [3, 6] {
        push(&origin, |_| "-hls_flags append_list+omit_endlist".into());
        wait_for_segments(&origin, total).await;
    }
    assert_eq!(origin.json("/api/titles/show").await["tracks"][0]["count"], 6);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn segments_may_be_named_by_the_time_but_strftime_mkdir_is_refused_by_name() {
    let by_time = "-strftime 1 -hls_flags second_level_segment_index -hls_segment_filename";
    let origin = Origin::start(PLAIN);
    push(&origin, |url| format!("{by_time} {url}at-%s-%%d.ts"));
    wait_for_segments(&origin, 3).await;

    let origin = Origin::start(PLAIN);
    push(&origin, |url| format!("-strftime_mkdir 1 {by_time} {url}%Y/at-%s-%%d.ts"));
    eventually("the refusal names the flag", async || {
        origin.json("/api/refusals").await.to_string().contains("-strftime_mkdir")
    })
    .await;
}
