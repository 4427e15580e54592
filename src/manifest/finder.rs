//! Finds the file that a URL means, also where the two are spelled differently.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};
use std::io;
use std::ops::Range;

use unicode_normalization::UnicodeNormalization;

use super::locate::normalize;
use super::path::FilePath;
use super::url;

/// The files of a title.
pub trait Files {
    /// `None` if there is no such file.
    fn size(&self, path: &FilePath) -> Option<u64>;

    /// Reads a range that lies within the file.
    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>>;

    /// All the files, where they are known. With them, a name in the wrong case is found too.
    fn paths(&self) -> Vec<FilePath> {
        Vec::new()
    }
}

/// How many other spellings of one playlist's path are carried over to the files that it names.
const MAX_ALIASES_PER_FILE: usize = 4;

pub(super) struct Finder<'a> {
    pub files: &'a dyn Files,
    /// Every file found so far, with its size.
    pub found: HashMap<FilePath, u64>,
    /// From the path that a player asks for to the file's own.
    pub aliases: BTreeMap<String, FilePath>,
    /// The same the other way round.
    aliases_by_file: HashMap<FilePath, Vec<String>>,
    /// Files by [`fold`]ed name; `None` where two share one.
    folded: OnceCell<HashMap<String, Option<FilePath>>>,
}

impl<'a> Finder<'a> {
    pub fn new(files: &'a dyn Files) -> Self {
        Self {
            files,
            found: HashMap::new(),
            aliases: BTreeMap::new(),
            aliases_by_file: HashMap::new(),
            folded: OnceCell::new(),
        }
    }

    /// The file and its size, for a `url` of `manifest` that [`locate`] put at `path`.
    pub fn find(
        &mut self,
        manifest: &FilePath,
        url: &str,
        path: &FilePath,
    ) -> Option<(FilePath, u64)> {
        let written = url::without_query(url);
        let (real, size) = self.exact(path).or_else(|| {
            let raw = normalize(manifest, written).ok();
            let mut candidates = [Some(path), raw.as_ref()].into_iter().flatten();
            candidates.find_map(|candidate| self.find_similar(candidate))
        })?;
        self.record_aliases(manifest, written, &real);
        Some((real, size))
    }

    pub fn exact(&mut self, path: &FilePath) -> Option<(FilePath, u64)> {
        if let Some((path, &size)) = self.found.get_key_value(path) {
            return Some((path.clone(), size));
        }
        let size = self.files.size(path)?;
        self.found.insert(path.clone(), size);
        Some((path.clone(), size))
    }

    /// A file that would answer to `path` on macOS or Windows, where the title may have been made.
    fn find_similar(&mut self, path: &FilePath) -> Option<(FilePath, u64)> {
        let name = path.as_str();
        let forms: [String; 3] = [name.into(), name.nfc().collect(), name.nfd().collect()];
        let mut forms = forms.iter().filter_map(|form| form.parse().ok());
        forms.find_map(|form| self.exact(&form)).or_else(|| {
            let folded = self.folded.get_or_init(|| index_by_folded_name(self.files.paths()));
            let real = folded.get(&fold_case(name))?.clone()?;
            self.exact(&real)
        })
    }

    /// Records each way that a player may ask for `real`, other than by its name.
    fn record_aliases(&mut self, manifest: &FilePath, written: &str, real: &FilePath) {
        let decoded = url::percent_decode(written);
        // Browsers turn backslashes into slashes, and other players send them as they are.
        let slashed = decoded.contains('\\').then(|| decoded.replace('\\', "/"));
        let others = self.aliases_by_file.get(manifest).into_iter().flatten();
        let requests: Vec<String> = (others.map(String::as_str).chain([manifest.as_str()]))
            .flat_map(|from| {
                let paths = slashed.iter().chain([&decoded]);
                paths.filter_map(move |path| url::walk(from, path))
            })
            .filter(|request| request != real.as_str() && !self.aliases.contains_key(request))
            .collect();
        for request in requests {
            let aliases_by_file = self.aliases_by_file.entry(real.clone()).or_default();
            if aliases_by_file.len() < MAX_ALIASES_PER_FILE && !aliases_by_file.contains(&request) {
                aliases_by_file.push(request.clone());
                self.aliases.insert(request, real.clone());
            }
        }
    }
}

fn fold_case(name: &str) -> String {
    name.nfc().flat_map(char::to_lowercase).collect()
}

fn index_by_folded_name(paths: Vec<FilePath>) -> HashMap<String, Option<FilePath>> {
    let mut folded = HashMap::new();
    for path in paths {
        let entry = folded.entry(fold_case(path.as_str()));
        entry.and_modify(|file| *file = None).or_insert(Some(path));
    }
    folded
}
