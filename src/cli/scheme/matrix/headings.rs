//! Tells titles, header rows and row labels from cells.

use super::cell::{is_word, parse_number};
use super::lines::Line;

pub(super) struct Headings<'a> {
    pub(super) header: Option<Line<'a>>,
    /// The last line above the cells that has only one field.
    pub(super) title: Option<Line<'a>>,
}

/// Takes titles and the header off the top.
pub(super) fn take_headings<'a>(lines: &mut Vec<Line<'a>>) -> Headings<'a> {
    let mut headings = Headings { header: None, title: None };
    while let Some(top) = lines.iter().position(|line| !line.is_blank()) {
        let (filled_fields, below) = (lines[top].filled_fields(), &lines[top + 1..]);
        let all_words = filled_fields.iter().all(|field| is_word(field));
        // Under a header, a word with nothing after it is the label of an empty backend.
        let is_title = all_words && filled_fields.len() == 1;
        if is_title && headings.header.is_some() && lines[top].fields.len() > 1 {
            break;
        }
        let labels =
            Vec::from_iter(below.iter().filter(|line| !line.is_blank()).map(|line| line.fields[0]));
        let (corner, names) =
            (lines[top].fields[0], &filled_fields[usize::from(is_word(filled_fields[0]))..]);
        // 0, 1 could be cells, unless the corner is unlike the labels under it.
        let numbered = counts_up(names)
            && (names.iter().any(|name| is_word(name))
                || (is_corner_heading(corner, &labels)
                    && are_labels(&labels, corner.is_empty() && names == ["0", "1"])));
        if !all_words && !numbered {
            break;
        }
        let line = lines.drain(..=top).next_back();
        if is_title {
            headings.title = line;
        } else {
            headings.header = line;
            if numbered {
                break;
            }
        }
    }
    headings
}

pub(super) fn counts_up(fields: &[&str]) -> bool {
    let counts_from = |start| {
        (start..).zip(fields).all(|(i, field): (u32, _)| parse_number(field) == Some(i.into()))
    };
    !fields.is_empty() && (counts_from(0) || counts_from(1))
}

/// Whether a column names its rows. `0, 1` could be cells, so it must be `expected` to.
pub(super) fn are_labels(fields: &[&str], expected: bool) -> bool {
    let is_name = |field: &&str| is_word(field) && (expected || field.parse::<f64>().is_err());
    fields.iter().all(is_name)
        || (counts_up(fields) && (expected || fields.iter().any(|field| is_word(field))))
}

/// Whether `first` heads `rest` rather than being one of them, as `backend` does `b0, b1`.
pub(super) fn is_corner_heading(first: &str, rest: &[&str]) -> bool {
    let is_numbered = |field: &str| field.contains(|c: char| c.is_ascii_digit());
    first.is_empty()
        || (is_word(first)
            && !is_numbered(first)
            && !rest.is_empty()
            && rest.iter().all(|field| is_numbered(field)))
}
