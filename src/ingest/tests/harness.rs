//! A pushed title in memory, with a clock that the test moves.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use bytes::Bytes;

use crate::catalog::{File, Id, Keep, Piece, PushRecord, Title};
use crate::ingest::editor::TitleEditor;
use crate::ingest::history::History;
use crate::ingest::parse::parse;
use crate::ingest::parsed::ParsedManifests;
use crate::ingest::segments::{can_mark_gaps, has_unmarked_gaps, lost_lines};
use crate::ingest::state::{IngestState, with_record};
use crate::ingest::versions::entries;
use crate::manifest::{FilePath, mark_gaps};

pub const DAY: u64 = 24 * 60 * 60;

/// The title `tv`. After every change, it checks that it has what its playlists name.
pub struct Channel {
    pub title: Title,
    pub arriving: HashSet<FilePath>,
    /// The time in microseconds.
    pub now: u64,
    pub keep: Keep,
    manifests: ParsedManifests,
    history: History,
    /// The text of every manifest by its digest.
    texts: BTreeMap<[u8; 16], Vec<u8>>,
}

impl Channel {
    pub fn new() -> Self {
        Self {
            title: Title::new("tv".parse().unwrap(), Id::random()),
            arriving: HashSet::new(),
            now: 1_000_000_000,
            keep: Keep::Window,
            manifests: ParsedManifests::default(),
            history: History::default(),
            texts: BTreeMap::new(),
        }
    }

    /// Uploads a file whose bytes differ from those of every other upload.
    pub fn upload(&mut self, path: &str) {
        self.now += 1;
        self.finish_upload(path, self.now);
    }

    /// Ends an upload that began at `stamp`.
    pub fn finish_upload(&mut self, path: &str, stamp: u64) {
        self.arriving.remove(path);
        let file = file_of(stamp.to_string().as_bytes(), stamp);
        self.edit(|editor| _ = editor.put(path.parse().unwrap(), file));
    }

    pub fn push(&mut self, path: &str, text: &str) {
        self.now += 1;
        self.stage(path.parse().unwrap(), self.now, text.into());
    }

    pub fn delete(&mut self, path: &str) {
        self.edit(|editor| _ = editor.delete(&path.parse().unwrap()));
    }

    /// Uploads the segment `number`, and then `index.m3u8` with a window of `length` up to it.
    pub fn step(&mut self, number: u64, length: u64) {
        self.upload(&format!("{number}.ts"));
        self.push("index.m3u8", &window("", (number + 1).saturating_sub(length)..number + 1));
    }

    /// Pushes one segment a second under a window of two.
    pub fn run(&mut self, numbers: Range<u64>) {
        for number in numbers {
            self.step(number, 2);
            self.wait(1);
        }
    }

    /// Lets time pass, and then does what the timers would.
    pub fn wait(&mut self, seconds: u64) {
        self.now += seconds * 1_000_000;
        for (stamp, staged) in self.title.staged.clone() {
            if self.title.staged.contains_key(&stamp)
                && has_unmarked_gaps(&self.state(), stamp, &staged)
            {
                self.stage(staged.path, stamp, self.texts[&staged.file.digest()].clone());
            }
        }
        self.edit(|_| {});
    }

    pub fn has(&self, path: &str) -> bool {
        self.title.files.contains_key(path)
    }

    /// The text of a served manifest.
    pub fn served(&self, path: &str) -> String {
        String::from_utf8(self.texts[&self.title.files[path].digest()].clone()).unwrap()
    }

    /// The media sequence number of `index.m3u8`.
    pub fn sequence(&self) -> u64 {
        let served = self.state().served_manifest(&"index.m3u8".parse().unwrap());
        served.unwrap().listings[0].first_number
    }

    /// The paths of the first track's segments.
    pub fn track(&self) -> Vec<&str> {
        self.title.tracks[0].segments.iter().map(|segment| segment.span.path.as_str()).collect()
    }

    fn state(&self) -> IngestState<'_> {
        IngestState {
            title: self.title.clone(),
            manifests: &self.manifests,
            arriving: self.arriving.clone(),
            history: self.history.clone(),
            now: self.now,
        }
    }

    fn stage(&mut self, path: FilePath, stamp: u64, text: Vec<u8>) {
        let state = self.state();
        let lost = lost_lines(&state, &path, stamp, &parse(&state, &path, &text).unwrap());
        let text = mark_gaps(&text, &lost);
        let parsed = parse(&state, &path, &text).unwrap();

        let file = file_of(&text, stamp);
        self.manifests.insert(&path, &file, parsed);
        self.texts.insert(file.digest(), text);
        self.edit(|editor| _ = editor.stage(path, stamp, file));
    }

    fn edit(&mut self, change: impl FnOnce(&mut TitleEditor)) {
        let mut editor = TitleEditor::new(self.state(), self.keep);
        change(&mut editor);
        let edited = editor.finish();
        for edit in edited.edits {
            self.title.apply(edit);
        }
        self.history = edited.history;
        self.manifests.keep_only(&self.title);

        let state = self.state();
        for (path, manifest) in state.served().filter(|(path, _)| can_mark_gaps(path)) {
            for entry in entries(manifest).filter(|entry| !entry.gap) {
                assert!(self.has(entry.span.path.as_str()), "{path} lacks {}", entry.span.path);
            }
        }
    }
}

/// A live playlist of one-second segments, of which the first has the number `first`.
pub fn playlist(first: u64, uris: &[impl AsRef<str>]) -> String {
    let mut text = format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:{first}\n");
    for uri in uris {
        text += &format!("#EXTINF:1,\n{}\n", uri.as_ref());
    }
    text
}

/// A live playlist of the segments `{prefix}{number}.ts`.
pub fn window(prefix: &str, numbers: Range<u64>) -> String {
    let uris: Vec<_> = numbers.clone().map(|number| format!("{prefix}{number}.ts")).collect();
    playlist(numbers.start, &uris)
}

pub fn ended(playlist: String) -> String {
    playlist + "#EXT-X-ENDLIST\n"
}

fn file_of(bytes: &[u8], stamp: u64) -> File {
    let file = File::new(vec![Piece::of(&Bytes::copy_from_slice(bytes))]);
    with_record(&file, PushRecord { stamp, ..PushRecord::default() })
}
