//! MediaMTX on loopback, which takes RTMP and serves low-latency HLS, and does nothing else.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::process::on_its_own_core;

pub struct MediaMtx {
    /// Where an encoder pushes the stream.
    pub push_url: String,
    /// The stream's multivariant playlist.
    pub play_url: String,
    pub child: Child,
    _home: TempDir,
}

impl MediaMtx {
    /// Starts the program that `STRIPECAST_MEDIAMTX` names, or else the one on the PATH.
    pub fn start() -> Self {
        let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [rtmp, hls] = listeners.map(|listener| listener.local_addr().unwrap());
        let config = format!(
            "{{ logLevel: error, api: false, metrics: false, pprof: false, playback: false,
                rtsp: false, webrtc: false, srt: false, rtmpAddress: '{rtmp}', hlsAddress: '{hls}',
                hlsVariant: lowLatency, hlsAlwaysRemux: true, hlsSegmentDuration: 2s,
                hlsPartDuration: 200ms, paths: {{ tv: {{}} }} }}"
        );
        let home = TempDir::new().unwrap();
        std::fs::write(home.path().join("mediamtx.yml"), config).unwrap();

        let program = std::env::var_os("STRIPECAST_MEDIAMTX").unwrap_or("mediamtx".into());
        let mut command = Command::new(program);
        command.arg(home.path().join("mediamtx.yml")).stdin(Stdio::null());
        let mut child = on_its_own_core(|| {
            command.spawn().expect("mediamtx is on the PATH, or named in STRIPECAST_MEDIAMTX")
        });
        while TcpStream::connect(hls).is_err() {
            assert!(child.try_wait().unwrap().is_none(), "MediaMTX did not start");
            std::thread::sleep(Duration::from_millis(20));
        }

        Self {
            push_url: format!("rtmp://{rtmp}/tv"),
            play_url: format!("http://{hls}/tv/index.m3u8"),
            child,
            _home: home,
        }
    }
}

impl Drop for MediaMtx {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
