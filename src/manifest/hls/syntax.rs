//! Recognizes tags and reads attribute lists, without parsing a whole playlist.

use crate::manifest::text;

/// Whether the playlist lists other playlists, and not segments.
pub fn is_multivariant(playlist: &[u8]) -> bool {
    text::lines(playlist).any(|line| {
        let before_colon = line.content.split(|&byte| byte == b':').next().unwrap_or_default();
        str::from_utf8(before_colon.trim_ascii()).is_ok_and(is_multivariant_tag)
    })
}

/// Whether this tag shows its playlist to be a multivariant playlist.
pub fn is_multivariant_tag(name: &str) -> bool {
    matches!(name, "#EXT-X-STREAM-INF" | "#EXT-X-I-FRAME-STREAM-INF" | "#EXT-X-MEDIA")
}

/// The value of `name` in an attribute list (§4.2), without its quotes.
pub fn attribute<'a>(list: &'a str, name: &str) -> Option<&'a str> {
    let mut in_quotes = false;
    let is_separator = |c: char| {
        if c == '"' {
            in_quotes = !in_quotes;
        }
        c == ',' && !in_quotes
    };

    for pair in list.split(is_separator) {
        if let Some((key, value)) = pair.split_once('=')
            && key.trim() == name
        {
            return Some(value.trim().trim_matches('"'));
        }
    }
    None
}

/// Whether `name` may be the name of an `EXT-X-DEFINE` variable.
pub fn is_variable_name(name: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    !name.is_empty() && name.chars().all(is_allowed)
}
