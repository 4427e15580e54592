//! Track ids: readable, and safe in a URL as they stand.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

const MAX_CHARS: usize = 100;

/// The ids given out so far, each with the last number that was added to it.
#[derive(Debug, Default)]
pub struct TrackIds(HashMap<String, u32>);

impl TrackIds {
    pub fn contains(&self, id: &str) -> bool {
        self.0.contains_key(id)
    }

    /// An id that reads like `name`, with `-2`, `-3` and so on added if it is taken.
    pub fn claim(&mut self, name: &str) -> String {
        let slug = slug(name);
        let mut id = slug.clone();
        while self.contains(&id) {
            let last = self.0.entry(slug.clone()).or_default();
            *last += 1;
            id = format!("{slug}-{last}");
        }
        self.0.insert(id.clone(), 1);
        id
    }
}

/// `name` in the unreserved characters of RFC 3986 §2.3.
fn slug(name: &str) -> String {
    let slug: String = (name.chars().take(MAX_CHARS).nfd())
        .filter(|&c| !is_combining_mark(c))
        .map(|c| match c {
            'a'..='z' | 'A'..='Z' | '0'..='9' | '.' | '_' | '~' => c,
            _ => '-',
        })
        .collect();
    let words: Vec<&str> = slug.split('-').filter(|word| !word.is_empty()).collect();
    if slug.contains(|c: char| c.is_ascii_alphanumeric()) {
        words.join("-")
    } else {
        "track".to_owned()
    }
}
