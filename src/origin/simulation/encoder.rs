//! The requests that a live encoder makes, before any is lost or delayed. No I/O and no clock.
//!
//! The stream has two renditions whose file names differ only in digits. Every run of the encoder
//! numbers its segments from 0, so it reuses the names of the run before.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use super::random::one_in;

/// The playing time of every segment.
pub const SEGMENT_TIME: Duration = Duration::from_secs(1);

/// How many segments a manifest lists once its window is full.
pub const WINDOW: u64 = 3;

/// The height of each rendition, which is also its name.
const RENDITIONS: [u32; 2] = [360, 1080];

/// The HLS rendition that sometimes lists [`FILLER`] in place of a segment.
const RENDITION_WITH_FILLER: u32 = RENDITIONS[0];

/// The HLS rendition whose first playlist comes long after its first segments.
const LATE_RENDITION: u32 = RENDITIONS[1];

/// A segment that is pushed once in a run, and may be listed any number of times.
pub const FILLER: &str = "360p/slate.ts";

/// The HLS multivariant playlist.
pub const MASTER: &str = "master.m3u8";

/// The DASH manifest.
pub const MPD: &str = "live.mpd";

/// The kind of stream that an encoder pushes.
#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    Hls,
    Dash,
}

/// One run of an encoder, from a start to the next.
pub struct Encoder {
    format: Format,
    /// How many runs came before this one.
    pub run: u32,
    /// The number of the next segment.
    pub next: u64,
    /// The segment after which [`LATE_RENDITION`] gets its first playlist.
    late_playlist_at: u64,
    /// The numbers of the segments that [`FILLER`] replaces.
    filler_at: BTreeSet<u64>,
}

/// An upload or a delete.
#[derive(Clone)]
pub struct Request {
    pub path: String,
    /// The run of the encoder that made the request.
    pub run: u32,
    pub action: Action,
}

/// What a request does to the file at its path.
#[derive(Clone)]
pub enum Action {
    PutMedia(String),
    PutManifest(ManifestVersion),
    Delete,
}

/// One version of a manifest: its text, and the paths that the text names.
#[derive(Clone, Default)]
pub struct ManifestVersion {
    pub text: String,
    /// The segments of each rendition, in playback order.
    pub renditions: Vec<Vec<String>>,
    pub init_segments: Vec<String>,
    pub playlists: Vec<String>,
}

impl ManifestVersion {
    /// The segments and init segments that this version names.
    pub fn media(&self) -> impl Iterator<Item = &String> {
        self.renditions.iter().flatten().chain(&self.init_segments)
    }
}

impl Encoder {
    pub fn new(format: Format, run: u32) -> Self {
        let late_playlist_at = fastrand::u64(WINDOW + 2..WINDOW + 8);
        Self { format, run, next: 0, late_playlist_at, filler_at: BTreeSet::new() }
    }

    /// The encoder's next run.
    pub fn restarted(&self) -> Self {
        Self::new(self.format, self.run + 1)
    }

    /// Encodes the next segment of every rendition, and returns the requests that push them.
    pub fn advance(&mut self) -> Vec<Request> {
        let number = self.next;
        self.next += 1;
        if self.format == Format::Hls && one_in(6) {
            self.filler_at.insert(number);
        }

        let mut requests = if number == 0 { self.opening_requests() } else { Vec::new() };
        requests.extend(self.requests_for(number, "the main encoder"));
        requests
    }

    /// The uploads with which a run begins.
    pub fn opening_requests(&self) -> Vec<Request> {
        let put_media = |path| self.put_media(path, "the main encoder");
        match self.format {
            Format::Hls => vec![put_media(FILLER.into()), self.put_manifest(MASTER, master())],
            Format::Dash => RENDITIONS.map(init_path).map(put_media).into(),
        }
    }

    /// The uploads of segment `number` and of the manifests that end with it. The segments' bytes
    /// include `author`, so those of a redundant encoder can differ from the main one's.
    pub fn requests_for(&self, number: u64, author: &str) -> Vec<Request> {
        let window = (number + 1).saturating_sub(WINDOW)..number + 1;
        let mut requests = Vec::new();
        for rendition in RENDITIONS {
            let path = self.segment_path(rendition, number);
            if path != FILLER {
                requests.push(self.put_media(path, author));
            }
        }

        if self.format == Format::Dash {
            requests.push(self.put_manifest(MPD, self.mpd(window)));
            return requests;
        }
        for rendition in RENDITIONS {
            let listed = if rendition != LATE_RENDITION || number > self.late_playlist_at {
                window.clone()
            } else if number == self.late_playlist_at {
                0..window.end
            } else {
                continue;
            };
            let playlist = self.media_playlist(rendition, listed);
            requests.push(self.put_manifest(&playlist_path(rendition), playlist));
        }
        requests
    }

    /// The deletes of the segments that have just left the window, as ffmpeg sends them.
    pub fn delete_old_segments(&self) -> Vec<Request> {
        let Some(number) = self.next.checked_sub(WINDOW + 1) else {
            return Vec::new();
        };
        let mut requests = Vec::new();
        for rendition in RENDITIONS {
            let path = self.segment_path(rendition, number);
            let is_unlisted = rendition == LATE_RENDITION && !self.lists_every_rendition();
            if path != FILLER && !is_unlisted {
                requests.push(self.request(path, Action::Delete));
            }
        }
        requests
    }

    /// The deletes with which an encoder may clean up as it exits.
    pub fn delete_manifests(&self) -> Vec<Request> {
        let paths = match self.format {
            Format::Hls => RENDITIONS.map(playlist_path).into(),
            Format::Dash => vec![MPD.to_owned()],
        };
        paths.into_iter().map(|path| self.request(path, Action::Delete)).collect()
    }

    /// Whether every rendition has a manifest whose window slides.
    pub fn lists_every_rendition(&self) -> bool {
        self.format == Format::Dash || self.next > self.late_playlist_at + 1
    }

    /// Whether the newest segment is [`FILLER`], listed again after it had left the window.
    pub fn has_just_reused_filler(&self) -> bool {
        let mut newest_first = self.filler_at.iter().rev();
        let Some(&newest) = newest_first.next() else { return false };
        newest + 1 == self.next && newest_first.next().is_some_and(|last| last + WINDOW < newest)
    }

    fn segment_path(&self, rendition: u32, number: u64) -> String {
        if self.format == Format::Dash {
            format!("chunk{rendition}-{number}.m4s")
        } else if rendition == RENDITION_WITH_FILLER && self.filler_at.contains(&number) {
            FILLER.into()
        } else {
            format!("{rendition}p/seg{number}.ts")
        }
    }

    fn segment_paths(&self, rendition: u32, numbers: Range<u64>) -> Vec<String> {
        numbers.map(|number| self.segment_path(rendition, number)).collect()
    }

    fn media_playlist(&self, rendition: u32, numbers: Range<u64>) -> ManifestVersion {
        let seconds = SEGMENT_TIME.as_secs();
        let mut text = format!("#EXTM3U\n#EXT-X-TARGETDURATION:{seconds}\n");
        text += &format!("#EXT-X-MEDIA-SEQUENCE:{}\n", numbers.start);

        let segments = self.segment_paths(rendition, numbers);
        for path in &segments {
            let (_folder, name) = path.split_once('/').unwrap();
            text += &format!("#EXTINF:{seconds},\n{name}\n");
        }
        ManifestVersion { text, renditions: vec![segments], ..ManifestVersion::default() }
    }

    fn mpd(&self, numbers: Range<u64>) -> ManifestVersion {
        let seconds = SEGMENT_TIME.as_secs();
        let first = numbers.start;
        let start_time = first * seconds;
        let repeats = numbers.end - first - 1;

        let mut version = ManifestVersion::default();
        let mut representations = String::new();
        for rendition in RENDITIONS {
            version.renditions.push(self.segment_paths(rendition, numbers.clone()));
            version.init_segments.push(init_path(rendition));
            representations += &format!(r#"<Representation id="{rendition}" bandwidth="1000"/>"#);
        }
        version.text = format!(
            r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="dynamic"
                 availabilityStartTime="2020-01-01T00:00:00Z">
               <Period id="0" start="PT0S"><AdaptationSet id="0" mimeType="video/mp4">
                 <SegmentTemplate timescale="1" startNumber="{first}"
                     initialization="init$RepresentationID$.m4s"
                     media="chunk$RepresentationID$-$Number$.m4s">
                   <SegmentTimeline><S t="{start_time}" d="{seconds}" r="{repeats}"/></SegmentTimeline>
                 </SegmentTemplate>
                 {representations}
               </AdaptationSet></Period></MPD>"#
        );
        version
    }

    fn put_media(&self, path: String, author: &str) -> Request {
        let content = format!("{path} of run {} by {author}", self.run);
        self.request(path, Action::PutMedia(content))
    }

    fn put_manifest(&self, path: &str, version: ManifestVersion) -> Request {
        self.request(path.into(), Action::PutManifest(version))
    }

    fn request(&self, path: String, action: Action) -> Request {
        Request { path, run: self.run, action }
    }
}

fn master() -> ManifestVersion {
    let playlists: Vec<_> = RENDITIONS.map(playlist_path).into();
    let mut text = "#EXTM3U\n".to_owned();
    for path in &playlists {
        text += &format!("#EXT-X-STREAM-INF:BANDWIDTH=1000\n{path}\n");
    }
    ManifestVersion { text, playlists, ..ManifestVersion::default() }
}

fn playlist_path(rendition: u32) -> String {
    format!("{rendition}p/index.m3u8")
}

fn init_path(rendition: u32) -> String {
    format!("init{rendition}.m4s")
}
