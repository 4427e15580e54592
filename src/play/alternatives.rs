//! What a title's own multivariant playlist says that its segments do not: the languages of its audio,
//! and its subtitles. There is no I/O here.

use std::collections::{HashMap, HashSet};

use crate::catalog::Title;
use crate::manifest::outline::Alternative;
use crate::manifest::{FilePath, Outline, percent_decode, without_query};

/// The most renditions of audio and subtitles that are noted.
const MAX_ALTERNATIVES: usize = 256;

/// The most text that one of them may have. With the limit above, it keeps a title's note small.
const MAX_TEXT_BYTES: usize = 512;

/// Collects the alternatives from a title's manifests, which may come in any order.
#[derive(Default)]
pub struct Alternatives {
    /// Each with the file that its URL leads to.
    offered: Vec<(FilePath, Alternative)>,
    /// The media playlists that have ended, and that need nothing from their parent.
    finished: HashSet<FilePath>,
}

impl Alternatives {
    /// Takes in the manifest at `path`.
    pub fn add(&mut self, title: &Title, path: &FilePath, outline: &Outline) {
        if !outline.live && !outline.sequences.is_empty() {
            self.finished.insert(path.clone());
        }
        // The renditions of two multivariant playlists could have the same names.
        if !self.offered.is_empty() {
            return;
        }
        for alternative in outline.alternatives.iter().take(MAX_ALTERNATIVES) {
            let location = percent_decode(without_query(&alternative.url));
            let texts = [&alternative.language, &alternative.characteristics].into_iter().flatten();
            let text_bytes = alternative.name.len() + texts.map(String::len).sum::<usize>();
            if let Some((playlist, _)) = title.file(&location)
                && text_bytes <= MAX_TEXT_BYTES
            {
                self.offered.push((playlist.clone(), alternative.clone()));
            }
        }
    }

    /// The language of each track, by its id. `track_ids` has those by the tracks' playlists.
    pub fn languages(&self, track_ids: &HashMap<&FilePath, &str>) -> HashMap<String, String> {
        let mut languages = HashMap::new();
        for (playlist, alternative) in &self.offered {
            if let (Some(&id), Some(language)) = (track_ids.get(playlist), &alternative.language) {
                languages.insert(id.to_owned(), language.clone());
            }
        }
        languages
    }

    /// The first group of subtitles, with URLs that lead from `/play` to the title's own playlists.
    pub fn subtitles(&self, title: &Title) -> Vec<Alternative> {
        let name = title.name.to_url_segment();
        let mut subtitles = Vec::new();
        let mut first_group = None;
        for (playlist, alternative) in &self.offered {
            if alternative.is_subtitles
                && self.finished.contains(playlist)
                && *first_group.get_or_insert(&alternative.group) == &alternative.group
            {
                let url = format!("../../media/{name}/{}", playlist.to_url_path());
                subtitles.push(Alternative { url, group: String::new(), ..alternative.clone() });
            }
        }
        subtitles
    }
}
