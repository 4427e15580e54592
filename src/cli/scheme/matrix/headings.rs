//! Tells titles, header rows and row labels from cells.
//!
//! A heading is recognised only if it cannot be cells with a typing mistake: either it is all
//! [words](is_word), or its numbers count up.

use super::cell::{is_word, parse_number};
use super::lines::Line;

/// The lines above the cells of a grid.
pub(super) struct Headings<'a> {
    /// The line that names the segments.
    pub(super) header: Option<Line<'a>>,
    /// The last line above the cells that has a single word and nothing else.
    pub(super) title: Option<Line<'a>>,
}

/// Removes the titles and the header from the top of `lines`, with the blank lines above them.
pub(super) fn take_headings<'a>(lines: &mut Vec<Line<'a>>) -> Headings<'a> {
    let mut headings = Headings { header: None, title: None };
    while let Some(top) = lines.iter().position(|line| !line.is_blank()) {
        let line = &lines[top];
        let filled = line.filled_fields();
        let all_words = filled.iter().all(|field| is_word(field));
        let is_title = all_words && filled.len() == 1;

        // Below a header, one word among blank fields labels a backend that holds nothing.
        if is_title && headings.header.is_some() && line.fields.len() > 1 {
            break;
        }
        let is_numbered = is_numbered_header(line, &lines[top + 1..]);
        if !all_words && !is_numbered {
            break;
        }

        let heading = lines.drain(..=top).next_back();
        if is_title {
            headings.title = heading;
        } else {
            headings.header = heading;
            if is_numbered {
                break;
            }
        }
    }
    headings
}

/// Whether `line`, which is not blank, is a header that numbers the segments.
fn is_numbered_header(line: &Line, lines_below: &[Line]) -> bool {
    let filled = line.filled_fields();
    let numbers = if is_word(filled[0]) { &filled[1..] } else { &filled[..] };
    if !counts_up(numbers) {
        return false;
    }
    if numbers.iter().any(|number| is_word(number)) {
        // The count reaches 2, which cannot be a cell.
        return true;
    }

    // The numbers are only 0 and 1, so they could be cells. Take them for a header only if the
    // first column is a corner heading with row labels below it.
    let corner = line.fields[0];
    let rows_below = lines_below.iter().filter(|line| !line.is_blank());
    let first_column = Vec::from_iter(rows_below.map(|line| line.fields[0]));
    let labels_expected = corner.is_empty() && numbers == ["0", "1"];
    is_corner_heading(corner, &first_column) && are_labels(&first_column, labels_expected)
}

/// Whether the fields are the numbers 0, 1, 2… or 1, 2, 3…, and there is at least one.
pub(super) fn counts_up(fields: &[&str]) -> bool {
    !fields.is_empty() && (counts_from(0, fields) || counts_from(1, fields))
}

fn counts_from(first: u32, fields: &[&str]) -> bool {
    (first..).zip(fields).all(|(number, field)| parse_number(field) == Some(number.into()))
}

/// Whether the fields of a column are row labels.
///
/// Some columns could also be cells: `0, 1`, or numbers that may be typing mistakes. They count
/// as labels only if `labels_expected` says that something else in the grid points to it.
pub(super) fn are_labels(fields: &[&str], labels_expected: bool) -> bool {
    let all_words = fields.iter().all(|field| is_word(field));
    if labels_expected {
        return all_words || counts_up(fields);
    }

    let has_numbers = fields.iter().any(|field| field.parse::<f64>().is_ok());
    let counts_past_one = counts_up(fields) && fields.iter().any(|field| is_word(field));
    (all_words && !has_numbers) || counts_past_one
}

/// Whether `first` is the heading in a grid's top left corner, and not a name like those in
/// `rest`. It is if it is blank, or if only the others have digits, as in `backend, b0, b1`.
pub(super) fn is_corner_heading(first: &str, rest: &[&str]) -> bool {
    if first.is_empty() {
        return true;
    }
    let has_digit = |field: &str| field.contains(|c: char| c.is_ascii_digit());
    let rest_have_digits = !rest.is_empty() && rest.iter().all(|field| has_digit(field));
    is_word(first) && !has_digit(first) && rest_have_digits
}
