//! The ways to write one cell of a matrix.

/// The value of a cell that is not blank.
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

/// A number as a spreadsheet may write it: 1, 1.00 or 1,00. Not 01, which may be two cells.
pub fn parse_number(field: &str) -> Option<f64> {
    let is_padded = matches!(field.as_bytes(), [b'0', b'0'..=b'9', ..]);
    field.replace(',', ".").parse().ok().filter(|_| !is_padded)
}

/// Whether a field is neither blank nor a cell.
pub fn is_word(field: &str) -> bool {
    !field.is_empty() && parse_cell(field).is_none()
}
