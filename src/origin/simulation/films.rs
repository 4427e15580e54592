//! A few tiny titles. They share segments, so that a write often needs a piece that another left
//! as an orphan.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::catalog::{Hash, Piece, Title};
use crate::package::Package;

/// The playlist of each film. Each letter stands for a segment.
const PLAYLISTS: [&str; 7] = ["a", "ab", "bca", "cdc", "de", "eabd", "abcabdd"];

/// Every film that the simulation adds.
pub static FILMS: LazyLock<[Film; 7]> = LazyLock::new(|| PLAYLISTS.map(Film::new));

/// The content of a title: a playlist and its segments.
pub struct Film {
    /// The segments in playlist order, one letter for each.
    pub segments: &'static str,
    /// The files by path.
    pub files: BTreeMap<String, FilmFile>,
    /// The files as a tar archive. It is locked because all handles to a file share one position.
    archive: parking_lot::Mutex<std::fs::File>,
}

/// One file of a film. It is small enough to be a single piece.
pub struct FilmFile {
    hash: Hash,
    pub bytes: Vec<u8>,
}

impl Film {
    /// The film whose files `title` has, or `None` if the title is incomplete or mixes two films.
    pub fn of(title: &Title) -> Option<&'static Self> {
        FILMS.iter().find(|film| film.matches(title))
    }

    fn matches(&self, title: &Title) -> bool {
        let [track] = &title.tracks[..] else { return false };
        let stored = title
            .files
            .iter()
            .flat_map(|(path, file)| file.pieces().iter().map(|piece| (path.as_str(), piece.hash)));
        let expected = self.files.iter().map(|(path, file)| (path.as_str(), file.hash));
        stored.eq(expected) && track.segments.len() == self.segments.len()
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
            // The segments differ in length, so that parity has to pad some.
            files.insert(
                format!("{letter}.ts"),
                format!("segment {letter:<0$}", letter as usize % 3),
            );
        }
        files.insert("index.m3u8".into(), playlist + "#EXT-X-ENDLIST\n");

        let mut archive = tar::Builder::new(tempfile::tempfile().unwrap());
        for (path, text) in &files {
            let mut header = tar::Header::new_gnu();
            header.set_size(text.len() as u64);
            archive.append_data(&mut header, path, text.as_bytes()).unwrap();
        }

        let mut hashed_files = BTreeMap::new();
        for (path, text) in files {
            let hash = Piece::of(text.as_bytes()).hash;
            hashed_files.insert(path, FilmFile { hash, bytes: text.into() });
        }
        Self { segments, files: hashed_files, archive: archive.into_inner().unwrap().into() }
    }
}
