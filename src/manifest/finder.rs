//! Finds the file that a URL names, even if the two differ in case, Unicode form or escaping.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap};

use unicode_normalization::UnicodeNormalization;

use super::diagnostic::Diagnostic;
use super::files::Files;
use super::limits;
use super::locate::{locate, normalize};
use super::matcher::Matcher;
use super::path::FilePath;
use super::url;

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
    pub matcher: Matcher<'a>,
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
            matcher: Matcher::new(files),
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

    /// Finds every file that `url` may stand for, though it is remote or has placeholders.
    pub fn find_matches(
        &mut self,
        manifest: &FilePath,
        url: &str,
    ) -> Result<Vec<FilePath>, Diagnostic> {
        if let Ok(path) = locate(manifest, url) {
            return Ok(Vec::from_iter(self.find(manifest, url, &path).map(|file| file.path)));
        }
        let mut paths = self.matcher.matches(manifest, url)?;
        paths.retain(|path| self.find_exact(path).is_some());
        Ok(paths)
    }

    /// The bytes of a manifest, or of a file that is read as a part of one.
    pub fn read_manifest(&mut self, path: &FilePath) -> Result<Vec<u8>, Diagnostic> {
        let Some(file) = self.find_exact(path) else {
            return Err(Diagnostic::without_line("the manifest is missing; check its name"));
        };
        limits::check_manifest_size(file.size)?;
        self.files.read(path, 0..file.size).map_err(|error| {
            Diagnostic::without_line(format!(
                "the manifest cannot be read: {error}; check the file and its permissions"
            ))
        })
    }

    /// The bytes of the file that `manifest` includes by `url`, if that is a file of the title.
    pub fn read_included(
        &mut self,
        manifest: &FilePath,
        url: &str,
    ) -> Result<Option<Vec<u8>>, Diagnostic> {
        let path = locate(manifest, url).ok();
        match path.and_then(|path| self.find(manifest, url, &path)) {
            Some(file) => self.read_manifest(&file.path).map(Some),
            None => Ok(None),
        }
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
