//! The ways to write one cell of a matrix.

/// How `layout` draws a backend that has parity of a segment's row.
pub const PARITY_CELL: &str = "P";

/// Why a matrix with parity is refused. An answer about its copies alone would mislead.
pub const PARITY_REFUSAL: &str = "`verify` and `plan` know only plain copies; for a plan with \
                                  rebuilds, ask a running origin's /plan route";

/// The value of a cell, or `None` if the field is blank or is not a way to write 0 or 1.
pub fn parse_cell(field: &str) -> Option<bool> {
    match field {
        "1" => Some(true),
        "0" | "." | "-" => Some(false),
        _ if field.eq_ignore_ascii_case("true") => Some(true),
        _ if field.eq_ignore_ascii_case("false") => Some(false),
        _ => match parse_number(field) {
            Some(1.0) => Some(true),
            Some(0.0) => Some(false),
            _ => None,
        },
    }
}

/// Parses a number as a spreadsheet may write it: `1`, `1.00` or `1,00`. A leading zero, as in
/// `01`, is refused, because it may be two cells with no space between them.
pub fn parse_number(field: &str) -> Option<f64> {
    let has_leading_zero = matches!(field.as_bytes(), [b'0', b'0'..=b'9', ..]);
    if has_leading_zero {
        return None;
    }
    field.replace(',', ".").parse().ok()
}

/// Whether a field is a *word*: neither blank nor a cell. A number other than 0 and 1 is a word.
pub fn is_word(field: &str) -> bool {
    !field.is_empty() && parse_cell(field).is_none()
}
