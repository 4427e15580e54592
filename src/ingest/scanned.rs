//! What has been read inside a title's media files, so that recording them needs no I/O.

use std::collections::{HashMap, VecDeque};

use crate::manifest::FilePath;
use crate::manifest::media::{Fragment, Timing};

/// The most segments that are remembered. One is needed only until it is recorded, which is as soon
/// as its MPD and its init segment are there.
const MAX_SEGMENTS: usize = 256;

#[derive(Default)]
pub struct ScannedMedia {
    /// The CMAF segments that were uploaded last, oldest first.
    pub segments: VecDeque<ScannedSegment>,
    /// By the digest of each init segment that an MPD's template needs. `None` if it is no MP4.
    pub timings: HashMap<[u8; 16], Option<Timing>>,
}

pub struct ScannedSegment {
    pub path: FilePath,
    pub stamp: u64,
    pub digest: [u8; 16],
    pub fragments: Vec<Fragment>,
}

impl ScannedMedia {
    pub fn add(&mut self, segment: ScannedSegment) {
        if segment.fragments.is_empty() {
            return;
        }
        if self.segments.len() == MAX_SEGMENTS {
            self.segments.pop_front();
        }
        self.segments.push_back(segment);
    }
}
