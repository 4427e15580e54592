//! The jobs that package uploads: refusals, the queue, cancels and crashes. These need no ffmpeg.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use reqwest::{Method, Response};
use rustix::process::{Pid, Signal, getpriority_process, test_kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::*;

/// A folder in which ffmpeg and ffprobe are scripts that note their process id, and then hang.
struct HangingFfmpeg(TempDir);

impl HangingFfmpeg {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        for name in ["ffmpeg", "ffprobe"] {
            let path = folder.path().join(name);
            let script = "#!/bin/sh\necho $$ > \"$(dirname \"$0\")/pid\"\nexec sleep 120\n";
            std::fs::write(&path, script).unwrap();
            std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
        }
        Self(folder)
    }

    fn origin(&self, args: &[&str]) -> Origin {
        let path = format!("{}:{}", self.0.path().display(), std::env::var("PATH").unwrap());
        origin_with_path(&path, args)
    }

    /// Waits until one of the scripts has started since the last call.
    async fn started(&self) -> Pid {
        let file = self.0.path().join("pid");
        let read = || std::fs::read_to_string(&file).ok()?.trim().parse().ok();
        eventually("ffprobe runs", async || read().is_some()).await;
        let pid = Pid::from_raw(read().unwrap()).unwrap();
        std::fs::remove_file(&file).unwrap();
        pid
    }
}

fn origin_with_path(path: &str, args: &[&str]) -> Origin {
    let mut command = program();
    command.env("PATH", path);
    Origin::start_as(command, Arc::new(TempDir::new().unwrap()), "127.0.0.1:0", args)
}

/// Whether a process exists, and is not just waiting to be reaped, which only Linux shows.
fn is_running(pid: Pid) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero()));
    test_kill_process(pid).is_ok() && !status.is_ok_and(|status| status.contains("(zombie)"))
}

pub fn scratch_folders(origin: &Origin) -> Vec<PathBuf> {
    let entries = origin.data.path().read_dir().unwrap().flatten();
    let named = entries.filter(|it| it.file_name().to_string_lossy().starts_with("stripecast-"));
    named.map(|entry| entry.path()).collect()
}

pub async fn uploads(origin: &Origin) -> Vec<Value> {
    let list: Value = origin.change(Method::GET, "/api/uploads", "").await.json().await.unwrap();
    list["uploads"].as_array().unwrap().clone()
}

/// The last line of a job's reply. An error status is given as a line with an error.
pub async fn last_line(response: Response) -> Value {
    let body = response.text().await.unwrap();
    let line: Value = serde_json::from_str(body.lines().last().unwrap()).unwrap();
    line.get("detail").map_or(line.clone(), |detail| json!({"error": detail}))
}

async fn put(origin: &Origin, title: &str) -> Response {
    origin.change(Method::PUT, &format!("/api/titles/{title}/video"), "a film").await
}

async fn cancel(origin: &Origin, title: &str) -> u16 {
    let path = format!("/api/titles/{title}/video");
    origin.change(Method::DELETE, &path, "").await.status().as_u16()
}

/// Sends only the head of an upload, with `Expect: 100-continue`. Returns the reply's head.
pub fn announce(origin: &Origin, path: &str, bytes: u64) -> (String, TcpStream) {
    let mut stream = TcpStream::connect(origin.address()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let head = format!(
        "PUT /api/titles/{path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n\
         Expect: 100-continue\r\nContent-Length: {bytes}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).unwrap();
    let lines = BufReader::new(&stream).lines().map(Result::unwrap);
    let reply: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    (reply.join("\n"), stream)
}

fn assert_refused(origin: &Origin, path: &str, bytes: u64, status: u16) -> String {
    let (reply, _) = announce(origin, path, bytes);
    assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{path}: {reply}");
    reply
}

#[tokio::test]
async fn what_cannot_work_is_refused_before_the_body() {
    let origin = origin_with_path("/nonexistent", PLAIN);
    assert_refused(&origin, "film/video", 1000, 501);
    let detail = problem(put(&origin, "film").await, 501).await["detail"].to_string();
    assert!(detail.contains("no ffmpeg"), "{detail}");
    let list: Value = origin.change(Method::GET, "/api/uploads", "").await.json().await.unwrap();
    assert_eq!(list, json!({"ffmpeg": false, "uploads": [], "added": []}));

    let ffmpeg = HangingFfmpeg::new();
    let origin = ffmpeg.origin(PLAIN);
    for path in ["a%2Fb/video", "film/video?ladder=hd", "film/video?privat=true"] {
        assert_refused(&origin, path, 1000, 400);
    }
    let unknown = origin.change(Method::PUT, "/api/titles/film/video?privat=true", "").await;
    let detail = problem(unknown, 400).await["detail"].to_string();
    assert!(detail.contains("the query cannot be read: privat"), "{detail}");
    assert_refused(&origin, "film/video", 65 << 30, 413);
    assert_refused(&origin.beside(&["--read-only"]), "film/video?private=true", 1000, 403);
    problem(origin.get("/api/uploads").await, 401).await;
    assert_eq!(cancel(&origin, "film").await, 404);
    assert!(scratch_folders(&origin).is_empty());
}

#[tokio::test]
async fn the_queue_is_bounded_and_a_cancel_kills_ffmpeg() {
    let ffmpeg = HangingFfmpeg::new();
    let origin = ffmpeg.origin(PLAIN);
    let first = put(&origin, "0").await;
    let pid = ffmpeg.started().await;
    assert_eq!(getpriority_process(Some(pid)), Ok(19));
    for title in 1..8 {
        assert_eq!(put(&origin, &title.to_string()).await.status(), 200);
    }
    assert!(assert_refused(&origin, "8/video", 1000, 503).contains("retry-after"));
    assert_refused(&origin, "3/video", 1000, 409);
    assert_eq!(uploads(&origin).await[7]["progress"]["step"], "queued");
    assert_eq!(origin.metric("video_uploads_active").await, 8.0);

    assert_eq!(cancel(&origin, "0").await, 204);
    assert_eq!(last_line(first).await["error"], "the upload was cancelled");
    eventually("ffprobe is gone", async || !is_running(pid)).await;
    assert_ne!(ffmpeg.started().await, pid, "the next job runs, though its client has left");

    for title in 1..8 {
        assert_eq!(cancel(&origin, &title.to_string()).await, 204);
    }
    assert!(uploads(&origin).await.is_empty() && scratch_folders(&origin).is_empty());
    assert_eq!(origin.metric(r#"video_uploads_total{outcome="cancelled"}"#).await, 8.0);
}

#[tokio::test]
async fn an_upload_that_is_cut_short_starts_nothing() {
    let ffmpeg = HangingFfmpeg::new();
    let origin = ffmpeg.origin(PLAIN);
    let (reply, mut stream) = announce(&origin, "film/video", 1000);
    assert!(reply.starts_with("HTTP/1.1 100"), "{reply}");
    stream.write_all(&[0; 999]).unwrap();
    drop(stream);

    eventually("it fails", async || uploads(&origin).await[0]["error"].is_string()).await;
    assert!(!ffmpeg.0.path().join("pid").exists() && scratch_folders(&origin).is_empty());
    assert_eq!(cancel(&origin, "film").await, 204);
    assert!(uploads(&origin).await.is_empty());
}

#[tokio::test]
async fn removing_a_title_ends_its_job() {
    let ffmpeg = HangingFfmpeg::new();
    let origin = ffmpeg.origin(&[&Clip::new(2, 100).path]);
    for title in ["clip", "new"] {
        let job = put(&origin, title).await;
        let remove = || origin.request(Method::DELETE, &format!("/api/titles/{title}"));
        let refused = remove().bearer_auth(TOKEN).header("if-match", "\"other\"").send();
        assert!(refused.await.unwrap().status().is_client_error());
        assert_eq!(uploads(&origin).await.len(), 1);

        assert_eq!(remove().bearer_auth(TOKEN).send().await.unwrap().status(), 204);
        assert_eq!(last_line(job).await["error"], "the upload was cancelled");
    }
    assert_eq!(origin.json("/api/titles").await["titles"], json!([]));
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_killed_origin_leaves_no_ffmpeg_and_after_a_restart_no_files() {
    let ffmpeg = HangingFfmpeg::new();
    let clip = Clip::new(2, 100);
    let mut origin = ffmpeg.origin(&[&clip.path]);
    put(&origin, "clip").await;
    let pid = ffmpeg.started().await;

    origin.server.kill();
    eventually("ffprobe is gone", async || !is_running(pid)).await;
    assert_eq!(scratch_folders(&origin).len(), 1);
    origin.restart(PLAIN);
    eventually("the files are gone", async || scratch_folders(&origin).is_empty()).await;
    assert_eq!(origin.bytes("/media/clip/0.ts").await, clip.segments[0]);
}

#[tokio::test]
async fn an_origin_that_is_stopped_ends_its_jobs_first() {
    let ffmpeg = HangingFfmpeg::new();
    let mut origin = ffmpeg.origin(PLAIN);
    put(&origin, "film").await;
    let pid = ffmpeg.started().await;

    origin.server.terminate();
    assert!(origin.server.child.wait().unwrap().success());
    assert!(scratch_folders(&origin).is_empty());
    eventually("ffprobe is gone", async || !is_running(pid)).await;
}

#[tokio::test]
async fn a_writer_that_is_replaced_ends_its_jobs() {
    let ffmpeg = HangingFfmpeg::new();
    let args = ["--standby", "--takeover-after", "2s"];
    let old = ffmpeg.origin(&args);
    let new = old.beside(&args);
    let job = put(&old, "film").await;
    let pid = ffmpeg.started().await;

    group::signal(&old, Signal::STOP);
    group::wait_for_writer(&[&new]).await;
    group::signal(&old, Signal::CONT);
    assert!(last_line(job).await["error"].to_string().contains("gave up writing"));
    eventually("ffprobe is gone", async || !is_running(pid)).await;
}

#[tokio::test]
async fn a_standby_forwards_uploads_their_list_and_their_refusals() {
    let ffmpeg = HangingFfmpeg::new();
    let writer = ffmpeg.origin(&["--standby"]);
    let standby = writer.beside(&["--standby"]);
    let job = put(&standby, "film").await;
    ffmpeg.started().await;
    assert_eq!(uploads(&standby).await[0]["title"], "film");

    let large = standby.change(Method::PUT, "/api/titles/film/video", vec![0; 32 << 20]);
    problem(large.await, 409).await;
    assert_eq!(cancel(&standby, "film").await, 204);
    assert_eq!(last_line(job).await["error"], "the upload was cancelled");
}
