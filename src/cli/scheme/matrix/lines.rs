//! Splits the text of a grid into lines and fields.

use anyhow::{Result, bail, ensure};

use super::cell::{PARITY_CELL, PARITY_REFUSAL, parse_cell};
use super::row::{MAX_CELLS, Row};

/// The most lines in a grid. It is far above the most backends, to allow for titles and empty
/// rows.
const MAX_LINES: usize = 4096;

/// The characters that may separate fields, in the order in which they are tried. The comma is
/// last because it also occurs in labels and in decimal numbers.
const DELIMITERS: [char; 4] = [';', '|', '\t', ','];

/// The most characters of a bad field that an error message quotes.
const MAX_QUOTED_CHARS: usize = 20;

/// One line of a grid, split into fields. A field may be a cell, a label or a heading.
pub(super) struct Line<'a> {
    /// The line's number in the file, counted from 1.
    pub(super) number: usize,
    /// The line as it was written.
    pub(super) text: &'a str,
    /// The fields, without the spaces and quotes around them.
    pub(super) fields: Vec<&'a str>,
}

impl Line<'_> {
    /// The fields that are not blank.
    pub(super) fn filled_fields(&self) -> Vec<&str> {
        self.fields.iter().copied().filter(|field| !field.is_empty()).collect()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.fields.iter().all(|field| field.is_empty())
    }

    /// Parses the fields at the positions in `columns` as cells. A blank field is 0.
    pub(super) fn to_row(&self, columns: &[usize]) -> Result<Row> {
        let mut cells = Vec::new();
        for &column in columns {
            let field = self.fields[column];
            ensure!(
                field != PARITY_CELL,
                "row {}, column {} is parity, and {PARITY_REFUSAL}",
                self.number,
                column + 1
            );

            let cell = if field.is_empty() { Some(false) } else { parse_cell(field) };
            let Some(cell) = cell else {
                let quoted: String = field.chars().take(MAX_QUOTED_CHARS).collect();
                bail!("row {}, column {} is {quoted:?}; write 0 or 1", self.number, column + 1);
            };
            cells.push(cell);
        }
        Ok(Row { number: self.number, cells })
    }
}

/// What separates the fields of a grid.
#[derive(Clone, Copy)]
pub(super) enum Separator {
    /// One of the [`DELIMITERS`]. Only such a grid can have blank fields.
    Delimiter(char),
    /// One or more spaces or tabs.
    Whitespace,
    /// Nothing: every character is a field, as in `101`.
    Nothing,
}

impl Separator {
    /// Works out the separator from the lines of a grid.
    fn detect(lines: &[Line]) -> Self {
        let mut texts = Vec::from_iter(lines.iter().map(|line| line.text));
        texts.retain(|text| !text.trim().is_empty());

        // A majority of the lines is enough, because a title need not contain the delimiter.
        for delimiter in DELIMITERS {
            let uses = texts.iter().filter(|text| uses_delimiter(text, delimiter)).count();
            if uses * 2 > texts.len() {
                return Self::Delimiter(delimiter);
            }
        }

        let is_binary = |text: &&str| text.trim().bytes().all(|byte| matches!(byte, b'0' | b'1'));
        if texts.iter().all(is_binary) { Self::Nothing } else { Self::Whitespace }
    }

    /// Splits one line into its fields.
    fn fields(self, text: &str) -> Box<dyn Iterator<Item = &str> + '_> {
        match self {
            Self::Delimiter(delimiter) => Box::new(delimited_fields(text, delimiter)),
            Self::Whitespace => Box::new(text.split_whitespace()),
            Self::Nothing => Box::new(text.trim().split_inclusive(|_| true)),
        }
    }
}

/// Splits a grid into lines of fields, and returns them with the separator that it found.
/// Comments and empty lines are left out.
pub(super) fn split(text: &str) -> Result<(Vec<Line<'_>>, Separator)> {
    let mut lines = Vec::new();
    for (number, text) in (1..).zip(text.lines()) {
        if text.is_empty() || is_comment(text) {
            continue;
        }
        ensure!(
            lines.len() < MAX_LINES,
            "it has over {MAX_LINES} rows; if the rows are segments, transpose it"
        );
        lines.push(Line { number, text, fields: Vec::new() });
    }

    let separator = Separator::detect(&lines);
    let mut cells_left = MAX_CELLS;
    for line in &mut lines {
        // A quoted field with a line break in it would be misread as two titles.
        ensure!(
            line.text.matches('"').count() % 2 == 0,
            "row {} has an unclosed quote; keep each label on one line",
            line.number
        );
        line.fields = separator.fields(line.text).take(cells_left + 1).collect();
        ensure!(line.fields.len() <= cells_left, "it is over the limit of {MAX_CELLS} cells");
        cells_left -= line.fields.len();
    }

    // A line of nothing but whitespace is a row only if tabs divide it into blank fields.
    lines.retain(|line| line.fields.len() > 1 || !line.text.trim().is_empty());
    Ok((lines, separator))
}

/// Whether a line is a `# ` comment, a spreadsheet's `sep=` hint, or a table's horizontal rule.
fn is_comment(line: &str) -> bool {
    let is_rule = line.contains("--") && line.chars().all(|c| "-+|: ".contains(c));
    line.starts_with("# ") || line.starts_with("sep=") || is_rule
}

/// Whether `delimiter` separates the fields of `line`. A tab does not count if it is only at the
/// ends of a line that has spaces or commas between its fields.
fn uses_delimiter(line: &str, delimiter: char) -> bool {
    let trimmed = line.trim();
    let is_stray = trimmed.contains([' ', ',']) && !trimmed.contains(delimiter);
    line.contains(delimiter) && !is_stray
}

/// Splits one line into fields as RFC 4180 does. A doubled quote is not unescaped, because only a
/// label can contain one, and labels are dropped.
fn delimited_fields(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut in_quotes = false;
    let fields = line.split(move |c| {
        if c == '"' {
            in_quotes = !in_quotes;
        }
        c == delimiter && !in_quotes
    });
    fields.map(|field| field.trim().trim_matches('"').trim())
}
