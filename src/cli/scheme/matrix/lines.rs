//! Splits the text of a grid into lines and fields.

use anyhow::{Context, Result, ensure};

use super::cell::parse_cell;
use super::row::{MAX_CELLS, Row};

/// Far above the most backends, to leave room for titles and empty rows.
const MAX_LINES: usize = 4096;

pub(super) struct Line<'a> {
    pub(super) number: usize,
    pub(super) text: &'a str,
    pub(super) fields: Vec<&'a str>,
}

impl Line<'_> {
    pub(super) fn filled_fields(&self) -> Vec<&str> {
        self.fields.iter().copied().filter(|field| !field.is_empty()).collect()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.fields.iter().all(|field| field.is_empty())
    }

    pub(super) fn to_row(&self, columns: &[usize]) -> Result<Row> {
        let cell = |&column: &usize| match self.fields[column] {
            "" => Ok(false),
            field => parse_cell(field).with_context(|| {
                let shown: String = field.chars().take(20).collect();
                format!("row {}, column {} is {shown:?}; write 0 or 1", self.number, column + 1)
            }),
        };
        Ok(Row { number: self.number, cells: columns.iter().map(cell).collect::<Result<_>>()? })
    }
}

/// The lines that are not comments, and whether a delimiter rather than space parts them.
pub(super) fn split(text: &str) -> Result<(Vec<Line<'_>>, bool)> {
    let is_rule = |line: &str| line.contains("--") && line.chars().all(|c| "-+|: ".contains(c));
    let is_note = |line: &str| line.starts_with("# ") || line.starts_with("sep=") || is_rule(line);
    let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.is_empty() && !is_note(line));
    let lines = Vec::from_iter(lines.take(MAX_LINES + 1));
    ensure!(
        lines.len() <= MAX_LINES,
        "it has over {MAX_LINES} rows; if the rows are segments, transpose it"
    );

    // A comma is last because it is also found in labels and decimals. A tab that only ever
    // ends a line is stray, and a title does not have to hold the delimiter.
    let written = || lines.iter().map(|(_, line)| *line).filter(|line| !line.trim().is_empty());
    let delimiter = [';', '|', '\t', ','].into_iter().find(|&delimiter| {
        let is_stray =
            |line: &str| line.trim().contains([' ', ',']) && !line.trim().contains(delimiter);
        let parted = written().filter(|line| line.contains(delimiter) && !is_stray(line));
        parted.count() * 2 > written().count()
    });
    let is_run = |line: &str| line.trim().bytes().all(|byte| matches!(byte, b'0' | b'1'));
    let compact = written().all(is_run);

    let mut cells_left = MAX_CELLS;
    let mut split = Vec::new();
    for &(number, text) in &lines {
        // Read line by line, the two halves of such a field would pass for titles.
        ensure!(
            text.matches('"').count() % 2 == 0,
            "row {number} has an unclosed quote; keep each label on one line"
        );
        let fields: Box<dyn Iterator<Item = &str>> = match delimiter {
            Some(delimiter) => Box::new(delimited_fields(text, delimiter)),
            None if compact => Box::new(text.trim().split_inclusive(|_| true)),
            None => Box::new(text.split_whitespace()),
        };
        let fields = Vec::from_iter(fields.take(cells_left + 1));
        cells_left = cells_left
            .checked_sub(fields.len())
            .with_context(|| format!("it is over the limit of {} cells", MAX_CELLS))?;
        if fields.len() > 1 || !text.trim().is_empty() {
            split.push(Line { number, text, fields });
        }
    }
    Ok((split, delimiter.is_some()))
}

/// Fields as in RFC 4180, but on one line. A doubled quote stays so: only a label has one.
fn delimited_fields(line: &str, delimiter: char) -> impl Iterator<Item = &str> {
    let mut quoted = false;
    let fields = line.split(move |c| {
        quoted ^= c == '"';
        c == delimiter && !quoted
    });
    fields.map(|field| field.trim().trim_matches('"').trim())
}
