//! Makes track ids that are readable, unique, and safe in a URL without escaping.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// How many characters of a name go into its id.
const MAX_NAME_CHARS: usize = 100;

/// The track ids that are in use.
#[derive(Debug, Default)]
pub struct TrackIds {
    /// For each id, the highest number that has been appended to it to make another id, or 1.
    last_suffix: HashMap<String, u32>,
}

impl TrackIds {
    pub fn contains(&self, id: &str) -> bool {
        self.last_suffix.contains_key(id)
    }

    /// Makes a new id from `name`. If that id is in use, appends `-2`, `-3` and so on.
    pub fn claim(&mut self, name: &str) -> String {
        let slug = slug(name);
        let mut id = slug.clone();
        while self.contains(&id) {
            let suffix = self.last_suffix.entry(slug.clone()).or_default();
            *suffix += 1;
            id = format!("{slug}-{suffix}");
        }
        self.last_suffix.insert(id.clone(), 1);
        id
    }
}

/// Rewrites `name` in the unreserved characters of RFC 3986 §2.3. Accents are dropped, and each
/// run of other characters between words becomes one hyphen.
fn slug(name: &str) -> String {
    let mut unreserved = String::new();
    for c in name.chars().take(MAX_NAME_CHARS).nfd() {
        if c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '~') {
            unreserved.push(c);
        } else if !is_combining_mark(c) {
            unreserved.push('-');
        }
    }
    if !unreserved.contains(|c: char| c.is_ascii_alphanumeric()) {
        return "track".to_owned();
    }

    let words: Vec<&str> = unreserved.split('-').filter(|word| !word.is_empty()).collect();
    words.join("-")
}
