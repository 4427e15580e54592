//! Finds the file that a URL names, even if the two differ in case, Unicode form or escaping.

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
    /// The file's size in bytes, or `None` if there is no such file.
    fn size(&self, path: &FilePath) -> Option<u64>;

    /// Reads a range that lies within the file.
    fn read(&self, path: &FilePath, range: Range<u64>) -> io::Result<Vec<u8>>;

    /// All the files, if they can be listed. Without this list, a file whose name differs from its
    /// URL in case is not found.
    fn paths(&self) -> Vec<FilePath> {
        Vec::new()
    }
}

/// How many aliases are recorded for one file. Each alias of a playlist can add an alias to every
/// file that the playlist names.
const MAX_ALIASES_PER_FILE: usize = 4;

/// A file that exists.
pub(super) struct FoundFile {
    /// Its real path, which may differ from the path that was looked for.
    pub path: FilePath,
    pub size: u64,
}

/// Looks up the files of a title, and remembers which ones it found and under which names.
pub(super) struct Finder<'a> {
    pub files: &'a dyn Files,
    /// Every file found so far, with its size.
    pub found: HashMap<FilePath, u64>,
    /// Maps each alias to its file. An alias is a path that a player will ask for, and that
    /// differs from the file's real path.
    pub aliases: BTreeMap<String, FilePath>,
    /// Maps each file to its aliases.
    aliases_by_file: HashMap<FilePath, Vec<String>>,
    /// All files by their [`fold_case`] name, built on first use. A name that two files share
    /// maps to `None`.
    by_folded_name: OnceCell<HashMap<String, Option<FilePath>>>,
}

impl<'a> Finder<'a> {
    pub fn new(files: &'a dyn Files) -> Self {
        Self {
            files,
            found: HashMap::new(),
            aliases: BTreeMap::new(),
            aliases_by_file: HashMap::new(),
            by_folded_name: OnceCell::new(),
        }
    }

    /// Finds the file that `url` names in `manifest`, and records its aliases. `path` is what
    /// [`locate`](super::locate::locate) returned for that URL.
    pub fn find(&mut self, manifest: &FilePath, url: &str, path: &FilePath) -> Option<FoundFile> {
        let url_path = url::without_query(url);
        let file = self
            .find_exact(path)
            .or_else(|| self.find_similar(path))
            .or_else(|| self.find_undecoded(manifest, url_path))?;
        self.record_aliases(manifest, url_path, &file.path);
        Some(file)
    }

    /// Finds the file with exactly this path.
    pub fn find_exact(&mut self, path: &FilePath) -> Option<FoundFile> {
        // Return the stored path, so that all the segments of one file share its string.
        if let Some((stored, &size)) = self.found.get_key_value(path) {
            return Some(FoundFile { path: stored.clone(), size });
        }
        let size = self.files.size(path)?;
        self.found.insert(path.clone(), size);
        Some(FoundFile { path: path.clone(), size })
    }

    /// Finds a file whose name matches `path` apart from Unicode form or case. Such names are the
    /// same on macOS or Windows, where the title may have been made.
    fn find_similar(&mut self, path: &FilePath) -> Option<FoundFile> {
        let name = path.as_str();
        let unicode_forms: [String; 3] = [name.into(), name.nfc().collect(), name.nfd().collect()];
        for form in unicode_forms {
            if let Ok(candidate) = form.parse()
                && let Some(file) = self.find_exact(&candidate)
            {
                return Some(file);
            }
        }

        let files = self.by_folded_name.get_or_init(|| index_by_folded_name(self.files.paths()));
        let candidate = files.get(&fold_case(name))?.clone()?;
        self.find_exact(&candidate)
    }

    /// Finds a file that has the URL's percent signs in its name, such as `a%20b.ts`.
    fn find_undecoded(&mut self, manifest: &FilePath, url_path: &str) -> Option<FoundFile> {
        let path = normalize(manifest, url_path).ok()?;
        self.find_similar(&path)
    }

    /// Records each path, other than its real one, under which a player may ask for `file`.
    fn record_aliases(&mut self, manifest: &FilePath, url_path: &str, file: &FilePath) {
        for request in self.requested_paths(manifest, url_path) {
            if request == file.as_str() || self.aliases.contains_key(&request) {
                continue;
            }
            let aliases = self.aliases_by_file.entry(file.clone()).or_default();
            if aliases.len() < MAX_ALIASES_PER_FILE {
                aliases.push(request.clone());
                self.aliases.insert(request, file.clone());
            }
        }
    }

    /// The paths that players ask for when `manifest` lists `url_path`.
    fn requested_paths(&self, manifest: &FilePath, url_path: &str) -> Vec<String> {
        // Browsers turn backslashes into slashes, and other players send them as they are.
        let decoded = url::percent_decode(url_path);
        let mut relative_paths = Vec::new();
        if decoded.contains('\\') {
            relative_paths.push(decoded.replace('\\', "/"));
        }
        relative_paths.push(decoded);

        // A player that fetched the manifest under an alias resolves its URLs against that alias.
        let manifest_aliases = self.aliases_by_file.get(manifest).into_iter().flatten();
        let bases = manifest_aliases.map(String::as_str).chain([manifest.as_str()]);

        let mut requests = Vec::new();
        for base in bases {
            for relative_path in &relative_paths {
                requests.extend(url::walk(base, relative_path));
            }
        }
        requests
    }
}

/// The name in lower case, and in Unicode's composed form.
fn fold_case(name: &str) -> String {
    name.nfc().flat_map(char::to_lowercase).collect()
}

fn index_by_folded_name(paths: Vec<FilePath>) -> HashMap<String, Option<FilePath>> {
    let mut index = HashMap::new();
    for path in paths {
        let folded = fold_case(path.as_str());
        let is_ambiguous = index.contains_key(&folded);
        index.insert(folded, if is_ambiguous { None } else { Some(path) });
    }
    index
}
