//! A title with every awkward kind of segment, and ways to read all of it.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use reqwest::{Method, StatusCode};

use crate::common::clip::{Clip, noise, playlist};
use crate::common::{Origin, tree};

/// The size and the seed of each segment of the track `index`. Equal pairs are equal segments: within
/// a row, across rows, and shared with the short last row. Segments 8 to 11 make empty rows.
const SEGMENTS: [(usize, u64); 17] = [
    (3000, 1),
    (1, 2),
    (0, 0),
    (2500, 3),
    (700, 4),
    (700, 4),
    (3000, 1),
    (4097, 5),
    (0, 0),
    (0, 0),
    (0, 0),
    (0, 0),
    (63, 6),
    (64, 7),
    (65, 8),
    (2000, 9),
    (2000, 9),
];

/// The segments of the track `ranges`, in the file `all.mp4`. The init segment comes before them,
/// and some bytes belong to no segment.
const RANGES: [Range<usize>; 5] = [100..900, 900..2900, 3000..3001, 3001..4500, 4500..5000];

/// A request, and the bytes that it must give.
pub struct Read {
    pub path: String,
    pub range: Option<Range<usize>>,
    pub bytes: Vec<u8>,
}

pub struct AwkwardTitle {
    pub clip: Clip,
    tracks: BTreeMap<&'static str, Vec<Vec<u8>>>,
}

impl AwkwardTitle {
    pub fn new() -> Self {
        let clip = Clip::new(0, 0);
        let segments = SEGMENTS.map(|(size, seed)| noise(size, seed));
        for (number, segment) in segments.iter().enumerate() {
            clip.write(&format!("{number}.ts"), segment);
        }
        clip.write("index.m3u8", playlist(0..segments.len(), true));

        let file = noise(5200, 10);
        let mut ranges = String::from("#EXTM3U\n#EXT-X-TARGETDURATION:1\n");
        ranges += "#EXT-X-MAP:URI=\"all.mp4\",BYTERANGE=\"100@0\"\n";
        for range in &RANGES {
            let (len, start) = (range.len(), range.start);
            writeln!(ranges, "#EXTINF:1,\n#EXT-X-BYTERANGE:{len}@{start}\nall.mp4").unwrap();
        }
        clip.write("ranges.m3u8", ranges + "#EXT-X-ENDLIST\n");
        clip.write("all.mp4", &file);

        let variant = "#EXT-X-STREAM-INF:BANDWIDTH=1000";
        clip.write(
            "master.m3u8",
            format!("#EXTM3U\n{variant}\nindex.m3u8\n{variant}\nranges.m3u8\n"),
        );
        let ranges = RANGES.map(|range| file[range].to_vec());
        Self { clip, tracks: [("index", segments.into()), ("ranges", ranges.into())].into() }
    }

    /// Every file and every window of `k`, each track whole and out of order, and byte ranges.
    pub fn reads(&self, k: usize) -> Vec<Read> {
        let mut reads = Vec::new();
        for (path, bytes) in tree(&self.clip.path) {
            let file = Read::whole(format!("/media/clip/{path}"), bytes);
            if file.bytes.len() >= 2000 {
                reads.push(file.middle());
            }
            reads.push(file);
        }

        for (track, segments) in &self.tracks {
            let window = |list: &str, bytes| {
                Read::whole(format!("/window/clip/{track}?segments={list}"), bytes)
            };
            for (first, part) in segments.windows(k).enumerate() {
                reads.push(window(&format!("{first}-{}", first + k - 1), part.concat()));
            }
            reads.push(window("4,0,3,0", [4, 0, 3, 0].map(|at| &segments[at][..]).concat()));

            let whole = window("0-", segments.concat());
            reads.extend([whole.middle(), whole]);
        }
        reads
    }
}

impl Read {
    pub fn whole(path: String, bytes: Vec<u8>) -> Self {
        Self { path, range: None, bytes }
    }

    pub fn part(&self, range: Range<usize>) -> Self {
        Self {
            path: self.path.clone(),
            bytes: self.bytes[range.clone()].into(),
            range: Some(range),
        }
    }

    fn middle(&self) -> Self {
        self.part(self.bytes.len() / 3..self.bytes.len() * 2 / 3)
    }

    /// The reply's status, as much of its body as came, and whether the body ended properly.
    pub async fn send(&self, origin: &Origin) -> (StatusCode, Vec<u8>, bool) {
        let mut request = origin.request(Method::GET, &self.path);
        if let Some(range) = &self.range {
            request = request.header("range", format!("bytes={}-{}", range.start, range.end - 1));
        }
        let mut response = request.send().await.unwrap();
        let mut body = Vec::new();
        loop {
            match response.chunk().await {
                Ok(Some(chunk)) => body.extend_from_slice(&chunk),
                end => return (response.status(), body, end.is_ok()),
            }
        }
    }

    pub async fn assert_exact(&self, origin: &Origin, case: &str) {
        let (status, body, is_whole) = self.send(origin).await;
        assert!(
            status.is_success() && is_whole && body == self.bytes,
            "{case}: {} {:?} gave {status} and {} of {} bytes",
            self.path,
            self.range,
            body.len(),
            self.bytes.len()
        );
    }
}
