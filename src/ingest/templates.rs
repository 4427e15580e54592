//! The segment templates of an MPD that lists no segments, because players work out their names
//! from the time of day. A template names every file that it can expand to.

use crate::manifest::FilePath;

/// Stands in a template's path for `$Number$` or `$Time$`. It means nothing in XML or in a URL.
const NUMBER: &str = "~segment-number~";

/// A `SegmentTemplate@media`, resolved to a path in the title.
#[derive(Clone, Debug, PartialEq)]
pub struct SegmentTemplate(FilePath);

impl SegmentTemplate {
    /// The templates among the assets of an MPD that [`media_as_init`] has rewritten.
    pub fn among(assets: Vec<FilePath>) -> Vec<Self> {
        assets.into_iter().filter(|path| path.as_str().contains(NUMBER)).map(Self).collect()
    }

    /// Whether the template expands to `path` for some number.
    pub fn names(&self, path: &FilePath) -> bool {
        let mut literals = self.0.as_str().split(NUMBER);
        let first = literals.next().unwrap_or_default();
        let Some(mut rest) = path.as_str().strip_prefix(first) else {
            return false;
        };

        for literal in literals {
            // Digits at the start of the literal text are not part of the number.
            let number_length = leading_digits(rest).saturating_sub(leading_digits(literal));
            match rest[number_length..].strip_prefix(literal) {
                Some(after) if number_length > 0 => rest = after,
                _ => return false,
            }
        }
        rest.is_empty()
    }
}

/// Rewrites an MPD so that each media template takes the place of the init segment's template.
///
/// The parser reports only the init segment of a Representation that lists no segments. This makes
/// it report the media template, with inheritance, BaseURLs and `$RepresentationID$` applied.
pub fn media_as_init(mpd: &[u8]) -> String {
    let mpd = String::from_utf8_lossy(mpd).replace("initialization=", "unused=");
    let mut pieces = mpd.split("media=");
    let mut rewritten = pieces.next().unwrap_or_default().to_owned();

    for piece in pieces {
        let quote = if piece.starts_with('\'') { '\'' } else { '"' };
        let value_and_rest = piece.strip_prefix(quote).and_then(|rest| rest.split_once(quote));
        let Some((template, rest)) = value_and_rest else {
            rewritten += &format!("media={piece}");
            continue;
        };
        rewritten += &format!("initialization={quote}{}{quote}{rest}", mark_numbers(template));
    }
    rewritten
}

/// Replaces each `$Number$` and `$Time$` in a template with [`NUMBER`].
fn mark_numbers(template: &str) -> String {
    let mut marked = String::new();
    // Splitting at `$` gives literal text and identifiers in turn.
    for (position, piece) in template.split('$').enumerate() {
        if position % 2 == 0 {
            marked += piece;
        } else if piece.starts_with("Number") || piece.starts_with("Time") {
            marked += NUMBER;
        } else {
            marked += &format!("${piece}$");
        }
    }
    marked
}

fn leading_digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}
