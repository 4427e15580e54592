//! A few tiny titles. They share segments, so that one write needs what another left as litter.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::catalog::{Hash, Piece, Title};
use crate::package::Package;

/// Each letter is a segment.
const PLAYLISTS: [&str; 6] = ["a", "ab", "bca", "cdc", "de", "eabd"];

pub static FILMS: LazyLock<[Film; 6]> = LazyLock::new(|| PLAYLISTS.map(Film::new));

pub struct Film {
    pub segments: &'static str,
    pub files: BTreeMap<String, (Hash, Vec<u8>)>,
    /// Locked, because all handles to a file share one position.
    archive: parking_lot::Mutex<std::fs::File>,
}

impl Film {
    /// The film that `title` is, if it is wholly one.
    pub fn of(title: &Title) -> Option<&'static Self> {
        FILMS.iter().find(|film| {
            let stored = title.pieces();
            let files = film.files.iter();
            stored
                .map(|(path, piece)| (path.as_str(), piece.hash))
                .eq(files.map(|(path, (hash, _))| (path.as_str(), *hash)))
                && matches!(&title.tracks[..], [track] if track.segments.len() == film.segments.len())
        })
    }

    pub fn package(&self) -> Package {
        let archive = self.archive.lock();
        Package::from_archive(archive.try_clone().unwrap()).unwrap()
    }

    fn new(segments: &'static str) -> Self {
        let mut files = BTreeMap::new();
        let mut playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n".to_owned();
        for letter in segments.chars() {
            playlist += &format!("#EXTINF:2,\n{letter}.ts\n");
            files.insert(format!("{letter}.ts"), format!("segment {letter}"));
        }
        files.insert("index.m3u8".into(), playlist + "#EXT-X-ENDLIST\n");

        let mut archive = tar::Builder::new(tempfile::tempfile().unwrap());
        for (path, text) in &files {
            let mut header = tar::Header::new_gnu();
            header.set_size(text.len() as u64);
            archive.append_data(&mut header, path, text.as_bytes()).unwrap();
        }
        let hashed =
            |(path, text): (_, String)| (path, (Piece::of(text.as_ref()).hash, text.into()));
        Self {
            segments,
            files: files.into_iter().map(hashed).collect(),
            archive: archive.into_inner().unwrap().into(),
        }
    }
}
