//! One ffmpeg that pushes a film in real time, and the time at which it sends each frame.
//!
//! The film is encoded beforehand, so that encoding takes no time from the clients on the same core.

use std::io::{BufRead, BufReader};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tempfile::NamedTempFile;

use crate::common::{Origin, text};

pub const PARTS_PER_SEGMENT: u64 = 10;
const FRAME_TIME: Duration = Duration::from_millis(40);

/// H.264 at 2 Mbit/s with a key frame every 2 s and no B-frames, and AAC.
pub struct Film {
    file: NamedTempFile,
    /// The bytes of each frame of the video, which no container changes.
    frames: Vec<Vec<u8>>,
}

/// A running push, which is killed on drop.
pub struct Encoder {
    child: Child,
    /// When frame 0 was due. Each later frame is due one [`FRAME_TIME`] after the one before.
    start: Arc<Mutex<Option<Instant>>>,
}

impl Film {
    pub fn encode(seconds: u32) -> Self {
        let file = NamedTempFile::new().unwrap();
        let encode = format!(
            "-nostdin -v error -y -f lavfi -i testsrc2=s=640x360:r=25 -f lavfi -i sine=r=48000 \
             -t {seconds} -c:v libx264 -preset ultrafast -tune zerolatency -b:v 2M -g 50 \
             -sc_threshold 0 -c:a aac -f mp4"
        );
        run("ffmpeg", &encode, &file);

        let bytes = std::fs::read(&file).unwrap();
        let list_frames = "-v error -select_streams v -show_entries packet=size,pos -of csv=p=0";
        let mut frames = Vec::new();
        for line in run("ffprobe", list_frames, &file).lines() {
            let (size, offset) = line.split_once(',').unwrap();
            let [size, offset] = [size, offset].map(|field| field.parse::<usize>().unwrap());
            frames.push(bytes[offset..offset + size].to_vec());
        }
        Self { file, frames }
    }

    /// The number of the frame with which a part of the video ends.
    pub fn last_frame_of(&self, part: &[u8]) -> u32 {
        // Each picture shows its own time, so no two frames are alike.
        self.frames.iter().position(|frame| part.ends_with(frame)).unwrap() as u32
    }
}

impl Encoder {
    /// Pushes low-latency DASH to the title `tv` of `origin`, and the same packets to `rtmp_url`.
    pub fn push(film: &Film, origin: &Origin, rtmp_url: Option<&str>) -> Self {
        let key = origin.run(&["key", "tv"]);
        let mut outputs = String::from("-map 0:v -c copy -flush_packets 1 -f framecrc pipe:1");
        if let Some(url) = rtmp_url {
            outputs += &format!(" -c copy -flush_packets 1 -tcp_nodelay 1 -f flv {url}");
        }
        outputs += &format!(
            " -c copy -f dash -ldash 1 -streaming 1 -seg_duration 2 -frag_type duration \
             -frag_duration 0.2 -use_timeline 0 -window_size 6 -target_latency 2 \
             -utc_timing_url {} {}live.mpd",
            origin.url("/time"),
            key["url"].as_str().unwrap()
        );

        let mut command = Command::new("ffmpeg");
        command.args(["-nostdin", "-v", "error", "-re", "-i"]).arg(film.file.path());
        command.args(outputs.split_whitespace()).stdout(Stdio::piped());
        let mut child = command.spawn().unwrap();

        let start = Arc::default();
        let (frames, shared_start) = (child.stdout.take().unwrap(), Arc::clone(&start));
        std::thread::spawn(move || find_start(frames, &shared_start));
        Self { child, start }
    }

    /// When ffmpeg was due to send a frame.
    pub fn time_of(&self, frame: u32) -> Instant {
        self.start.lock().expect("ffmpeg has sent a frame") + FRAME_TIME * frame
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Reads the line that ffmpeg prints as it sends each frame. A line can be late but not early, so
/// the earliest start that any of them implies is the true one.
fn find_start(frames: ChildStdout, start: &Mutex<Option<Instant>>) {
    let lines = BufReader::new(frames).lines().map_while(Result::ok);
    for (frame, _) in (0..).zip(lines.filter(|line| !line.starts_with('#'))) {
        let implied = Instant::now() - FRAME_TIME * frame;
        let mut start = start.lock();
        *start = Some(start.map_or(implied, |known| known.min(implied)));
    }
}

fn run(program: &str, flags: &str, file: &NamedTempFile) -> String {
    let output = Command::new(program).args(flags.split_whitespace()).arg(file.path()).output();
    let output = output.expect("ffmpeg is installed");
    assert!(output.status.success(), "{}", text(&output.stderr));
    text(&output.stdout)
}
