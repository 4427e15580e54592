//! Finds the files that a URL may stand for, when the URL does not give one path in the title.
//!
//! A lone manifest may lie among private files, so the search is narrow. A placeholder never
//! stands for a `/`, for a hidden file, or for a file's extension.

use std::collections::{BTreeSet, HashMap};

use super::diagnostic::Diagnostic;
use super::files::Files;
use super::limits::{MAX_MATCH_STEPS, MAX_URL_ENDING_PARTS};
use super::locate::normalize;
use super::path::FilePath;
use super::pattern::{NamePattern, PLACEHOLDER_START};
use super::url;

/// The names in each folder. The top folder's key is empty, and every other key ends with `/`.
type NamesByFolder = HashMap<String, BTreeSet<String>>;

/// Matches URLs against the files of one title.
pub(super) struct Matcher<'a> {
    files: &'a dyn Files,
    /// Built when the first placeholder is met.
    names: Option<NamesByFolder>,
    /// How much of [`MAX_MATCH_STEPS`] has been used.
    steps: u64,
}

/// Whether a variable in `url` leaves the file's type open. Such a URL matches no file.
pub(super) fn is_too_broad(url: &str) -> bool {
    let name = url::without_query(url).rsplit('/').next().unwrap_or_default();
    NamePattern::parse(name).is_some_and(|pattern| pattern.matches_any_type())
}

/// Whether `url` may lead to another server: it is not relative, or it starts with a variable.
pub(super) fn may_be_remote(url: &str) -> bool {
    let after_start = url.strip_prefix(PLACEHOLDER_START);
    let starts_with_variable = after_start.is_some_and(|rest| !rest.starts_with('+'));
    starts_with_variable || !url::is_relative(url)
}

impl<'a> Matcher<'a> {
    pub fn new(files: &'a dyn Files) -> Self {
        Self { files, names: None, steps: 0 }
    }

    /// The files that `url` may stand for when `manifest` lists it.
    pub fn matches(&mut self, manifest: &FilePath, url: &str) -> Result<Vec<FilePath>, Diagnostic> {
        if is_too_broad(url) {
            return Ok(Vec::new());
        }
        for candidate in candidate_paths(manifest, url) {
            let found = self.files_matching(&candidate)?;
            if !found.is_empty() {
                return Ok(found);
            }
        }
        Ok(Vec::new())
    }

    /// The files that fit `pattern`, a path that may have placeholders.
    fn files_matching(&mut self, pattern: &FilePath) -> Result<Vec<FilePath>, Diagnostic> {
        // Each of these ends with `/`, apart from the top folder, which is empty.
        let mut reached = vec![String::new()];
        for part in pattern.as_str().split('/') {
            let name_pattern = NamePattern::parse(part);
            let mut next = Vec::new();
            for folder in &reached {
                self.steps += 1;
                match &name_pattern {
                    Some(name_pattern) => next.extend(self.matches_in(folder, name_pattern)),
                    None => next.push(format!("{folder}{part}/")),
                }
                self.check_steps()?;
            }
            reached = next;
        }

        let mut found = Vec::new();
        for text in reached {
            if let Ok(path) = text.trim_end_matches('/').parse()
                && self.files.size(&path).is_some()
            {
                found.push(path);
            }
        }
        Ok(found)
    }

    /// The paths of the files and folders in `folder` that fit `pattern`, each ending with `/`.
    fn matches_in(&mut self, folder: &str, pattern: &NamePattern) -> Vec<String> {
        let names = self.names.get_or_insert_with(|| index_by_folder(self.files.all_paths()));
        let mut paths = Vec::new();
        for name in names.get(folder).into_iter().flatten() {
            if self.steps > MAX_MATCH_STEPS {
                break;
            }
            if !name.starts_with('.') && pattern.matches(name, &mut self.steps) {
                paths.push(format!("{folder}{name}/"));
            }
        }
        paths
    }

    pub fn check_steps(&self) -> Result<(), Diagnostic> {
        if self.steps > MAX_MATCH_STEPS {
            return Err(Diagnostic::without_line(format!(
                "matching its URLs to files takes more than the limit of {MAX_MATCH_STEPS} steps; \
                 give its variables a VALUE, or list its segments in a SegmentTimeline"
            )));
        }
        Ok(())
    }
}

/// The paths in the title that `url` may mean, most likely first.
///
/// The start of a remote URL says where the title is published, which is not known here. So its
/// endings are tried, longest first, from the manifest's folder and from the title's.
fn candidate_paths(manifest: &FilePath, url: &str) -> Vec<FilePath> {
    let decoded = url::percent_decode(url::without_query(url));
    let mut candidates = Vec::new();
    if url::is_relative(url) {
        candidates.extend(normalize(manifest, &decoded).ok());
    }

    if may_be_remote(url) && !url.starts_with("data:") {
        let slashes = decoded.rmatch_indices('/').take(MAX_URL_ENDING_PARTS);
        for (slash, _) in Vec::from_iter(slashes).into_iter().rev() {
            // An ending with `..` or an empty part does not parse, and is passed over.
            if let Ok(ending) = decoded[slash + 1..].parse::<FilePath>() {
                candidates.extend(normalize(manifest, ending.as_str()).ok());
                candidates.push(ending);
            }
        }
    }
    candidates.dedup();
    candidates
}

fn index_by_folder(paths: Vec<FilePath>) -> NamesByFolder {
    let mut index = NamesByFolder::new();
    for path in paths {
        let mut folder = String::new();
        for name in path.as_str().split('/') {
            index.entry(folder.clone()).or_default().insert(name.to_owned());
            folder.push_str(name);
            folder.push('/');
        }
    }
    index
}
