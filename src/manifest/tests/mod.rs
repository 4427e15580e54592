//! Titles held in memory, and shorthand for what the tests assert about them.

mod absent;
mod dash;
mod ffmpeg;
mod hls;
mod index;
mod lone;
mod mutation;
mod names;
mod samples;

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::{fs, io};

use super::presentation::Track;
use super::*;

/// A title's files, by path.
#[derive(Default)]
struct Title(BTreeMap<FilePath, Vec<u8>>);

impl Title {
    fn from_folder(folder: &Path) -> Self {
        let mut title = Self::default();
        for entry in walkdir::WalkDir::new(folder) {
            let file = entry.unwrap().into_path();
            if file.is_file() {
                let name = file.strip_prefix(folder).unwrap().to_str().unwrap();
                title = title.with(name, fs::read(&file).unwrap());
            }
        }
        title
    }

    fn with(mut self, name: &str, bytes: impl AsRef<[u8]>) -> Self {
        self.0.insert(path(name), bytes.as_ref().to_vec());
        self
    }

    /// Adds files of 100 bytes.
    fn with_media(mut self, names: &[&str]) -> Self {
        for name in names {
            self = self.with(name, [0; 100]);
        }
        self
    }

    /// Surveys from every manifest at the top, as adding a folder does.
    fn survey(&self) -> Result<Presentation, Error> {
        let mut entries = self.paths();
        entries.retain(|path| is_manifest(path) && !path.as_str().contains('/'));
        survey(&entries, self)
    }

    /// Each track as `id: span span …`.
    fn tracks(&self) -> Vec<String> {
        let line = |track: &Track| {
            let spans = track.segments.iter().map(|segment| &segment.span);
            format!("{}: {}", track.id, show(spans))
        };
        self.survey().unwrap().tracks.iter().map(line).collect()
    }

    /// The message of the error that the survey must end in.
    fn refusal(&self) -> String {
        self.survey().unwrap_err().to_string()
    }
}

impl Files for Title {
    fn size(&self, path: &FilePath) -> Option<u64> {
        self.0.get(path).map(|bytes| bytes.len() as u64)
    }

    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>> {
        Ok(self.0[path][range.start as usize..range.end as usize].to_vec())
    }

    fn paths(&self) -> Vec<FilePath> {
        self.0.keys().cloned().collect()
    }
}

fn path(text: &str) -> FilePath {
    text.parse().unwrap()
}

/// Spans as `a.ts b.mp4[0..10]`.
fn show<'a>(spans: impl IntoIterator<Item = &'a Span>) -> String {
    let one = |span: &Span| match &span.range {
        Some(range) => format!("{}[{range:?}]", span.path),
        None => span.path.to_string(),
    };
    spans.into_iter().map(one).collect::<Vec<_>>().join(" ")
}

fn spans(entries: &[ListedSegment]) -> String {
    show(entries.iter().map(|entry| &entry.span))
}

/// A finished media playlist. The first URI is on line 3.
fn playlist(uris: &[&str]) -> String {
    let segments = uris.iter().map(|uri| format!("#EXTINF:2,\n{uri}\n"));
    format!("#EXTM3U\n{}#EXT-X-ENDLIST\n", String::from_iter(segments))
}

/// An MPD with one Representation, `v`, whose `content` starts on line 2.
fn mpd(attributes: &str, content: &str) -> String {
    format!(
        "<MPD {attributes}><Period><AdaptationSet><Representation id='v' bandwidth='800'>\n\
         {content}</Representation></AdaptationSet></Period></MPD>"
    )
}

/// Asserts that `text` contains each of `phrases`.
#[track_caller]
fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{text:?} lacks {phrase:?}");
    }
}
