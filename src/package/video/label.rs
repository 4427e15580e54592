//! The names of tracks, which come from text that a file's author chose.

/// How much of a stream's title is kept as its label.
const MAX_LABEL_CHARS: usize = 64;

/// `title` as a name in a player's menu that is safe between quotes in a playlist, if any is left.
pub fn from_title(title: &str) -> Option<String> {
    // XML cannot hold the last two.
    let is_safe = |c: &char| !c.is_control() && !matches!(c, '"' | '\u{fffe}' | '\u{ffff}');
    let safe: String = title.chars().filter(is_safe).take(MAX_LABEL_CHARS).collect();
    // In a playlist, `{$` would start a variable.
    let safe = safe.trim().replace("{$", "{ $");
    (!safe.is_empty()).then_some(safe)
}

/// `name`, followed by `separator` and a number if it is taken.
pub fn unique(name: &str, separator: char, is_taken: impl Fn(&str) -> bool) -> String {
    let mut candidate = name.to_owned();
    let mut number = 1;
    while is_taken(&candidate) {
        number += 1;
        candidate = format!("{name}{separator}{number}");
    }
    candidate
}
