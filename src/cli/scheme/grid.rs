//! Grids of 0 and 1, as people type them and spreadsheets save them.
//!
//! Titles, a header row and row labels are dropped only when they cannot be cells with a
//! typing mistake: they are all words, or they count up. Anything doubtful is an error.

use anyhow::{Context, Result, bail, ensure};

use super::matrix::{Matrix, Row, common_width};

/// Far above the most backends, to leave room for titles and empty rows.
const MAX_LINES: usize = 4096;

pub fn rows(text: &str) -> Result<Vec<Row>> {
    let (mut lines, delimited) = split(text)?;
    let Headings { header, title } = take_headings(&mut lines);
    let width = common_width(
        lines.iter().filter(|line| !line.is_blank()).map(|line| (line.number, line.fields.len())),
    )?;
    for line in &mut lines {
        line.fields.resize(width, "");
    }
    let mut grid = Grid { columns: (0..width).collect(), lines, header, delimited };
    let labelled = grid.drop_labels();
    grid.check_header()?;

    let blanks_are_zeros = grid.blanks_are_zeros();
    if !delimited {
        grid.check_gaps()?;
    } else if blanks_are_zeros && grid.header.is_none() {
        grid.check_edges(labelled, title)?;
    }
    // Padding, unless a blank is how this grid writes 0 and nothing else names the rows.
    if labelled || !blanks_are_zeros {
        grid.lines.retain(|line| !line.is_blank());
    }
    if grid.header.is_some() || !blanks_are_zeros {
        grid.columns = grid.columns.iter().copied().filter(|&c| !grid.is_padding(c)).collect();
    }
    grid.lines.iter().map(|line| line.to_row(&grid.columns)).collect()
}

/// The value of a cell that is not blank.
pub fn bit(field: &str) -> Option<bool> {
    match field {
        "1" => Some(true),
        "0" | "." | "-" => Some(false),
        _ if field.eq_ignore_ascii_case("true") => Some(true),
        _ if field.eq_ignore_ascii_case("false") => Some(false),
        _ => match number(field) {
            Some(1.0) => Some(true),
            Some(0.0) => Some(false),
            _ => None,
        },
    }
}

struct Line<'a> {
    number: usize,
    text: &'a str,
    fields: Vec<&'a str>,
}

impl Line<'_> {
    fn filled(&self) -> Vec<&str> {
        self.fields.iter().copied().filter(|field| !field.is_empty()).collect()
    }

    fn is_blank(&self) -> bool {
        self.fields.iter().all(|field| field.is_empty())
    }

    fn to_row(&self, columns: &[usize]) -> Result<Row> {
        let cell = |&column: &usize| match self.fields[column] {
            "" => Ok(false),
            field => bit(field).with_context(|| {
                let shown: String = field.chars().take(20).collect();
                format!("row {}, column {} is {shown:?}; write 0 or 1", self.number, column + 1)
            }),
        };
        Ok(Row { number: self.number, cells: columns.iter().map(cell).collect::<Result<_>>()? })
    }
}

/// The lines that are not comments, and whether a delimiter rather than space parts them.
fn split(text: &str) -> Result<(Vec<Line<'_>>, bool)> {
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

    let mut cells_left = Matrix::MAX_CELLS;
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
            .with_context(|| format!("it is over the limit of {} cells", Matrix::MAX_CELLS))?;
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

struct Headings<'a> {
    header: Option<Line<'a>>,
    /// The last line above the cells that has only one field.
    title: Option<Line<'a>>,
}

/// Takes titles and the header off the top.
fn take_headings<'a>(lines: &mut Vec<Line<'a>>) -> Headings<'a> {
    let mut headings = Headings { header: None, title: None };
    while let Some(top) = lines.iter().position(|line| !line.is_blank()) {
        let (filled, below) = (lines[top].filled(), &lines[top + 1..]);
        let all_words = filled.iter().all(|field| is_word(field));
        // Under a header, a word with nothing after it is the label of an empty backend.
        let is_title = all_words && filled.len() == 1;
        if is_title && headings.header.is_some() && lines[top].fields.len() > 1 {
            break;
        }
        let labels =
            Vec::from_iter(below.iter().filter(|line| !line.is_blank()).map(|line| line.fields[0]));
        let (corner, names) = (lines[top].fields[0], &filled[usize::from(is_word(filled[0]))..]);
        // 0, 1 could be cells, unless the corner is unlike the labels under it.
        let numbered = counts_up(names)
            && (names.iter().any(|name| is_word(name))
                || (is_corner(corner, &labels)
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

struct Grid<'a> {
    lines: Vec<Line<'a>>,
    /// The positions of the fields that may still be cells.
    columns: Vec<usize>,
    header: Option<Line<'a>>,
    delimited: bool,
}

impl<'a> Grid<'a> {
    /// The fields of a column, but for blank lines.
    fn column(&self, column: usize) -> impl Iterator<Item = &'a str> {
        self.lines.iter().filter(|line| !line.is_blank()).map(move |line| line.fields[column])
    }

    /// What the header calls a column, where delimiters line the two up.
    fn name(&self, column: usize) -> Option<&'a str> {
        let header = self.header.as_ref().filter(|_| self.delimited)?;
        let shift = self.lines.first()?.fields.len().saturating_sub(header.fields.len());
        Some(column.checked_sub(shift).map_or("", |column| header.fields[column]))
    }

    fn is_empty(&self, column: usize) -> bool {
        self.column(column).all(str::is_empty)
    }

    fn is_padding(&self, column: usize) -> bool {
        self.is_empty(column) && self.name(column).is_none_or(str::is_empty)
    }

    /// Drops the columns of labels, and says whether there were any.
    fn drop_labels(&mut self) -> bool {
        let names = self.header.as_ref().map(Line::filled).unwrap_or_default();
        let (mut labels, mut repeated) = (0, false);
        for column in self.columns.iter().copied().filter(|&column| !self.is_padding(column)) {
            let fields = Vec::from_iter(self.column(column));
            let unnamed = self.name(column).is_some_and(|name| {
                name.is_empty() || (name == names[0] && is_corner(name, &names[1..]))
            });
            if !are_labels(&fields, unnamed || repeated) {
                break;
            }
            // As in `disk 0`, `disk 1`: a label with a space in it.
            repeated = !self.delimited
                && fields.len() > 1
                && fields.iter().all(|field| *field == fields[0]);
            labels = column + 1;
        }
        self.columns.drain(..labels);
        labels > 0
    }

    /// Checks that the header has a name for every segment. Words that only spaces part may
    /// as well be a title.
    fn check_header(&self) -> Result<()> {
        let Some(header) = &self.header else {
            return Ok(());
        };
        let filled = header.filled();
        let names = &filled[usize::from(!counts_up(&filled))..];
        let cells = self.columns.iter().filter(|&&column| !self.is_padding(column)).count();
        let agrees = if counts_up(names) {
            names.len() == cells
        } else {
            !self.delimited || cells == names.len() || cells == filled.len()
        };
        ensure!(
            agrees || self.lines.is_empty(),
            "row {} names {} segments, but the rows below have {cells} cells; give each row a cell for every segment",
            header.number,
            names.len()
        );
        Ok(())
    }

    fn cells(&self) -> impl Iterator<Item = &'a str> {
        let filled = self.columns.iter().filter(|&&column| !self.is_empty(column));
        filled.flat_map(|&column| self.column(column))
    }

    fn writes_zeros(&self) -> bool {
        self.cells().any(|cell| bit(cell) == Some(false))
    }

    fn blanks_are_zeros(&self) -> bool {
        self.cells().any(str::is_empty) || !self.writes_zeros()
    }

    /// Refuses a grid of 1s alone whose spacing suggests that the gaps stand for 0.
    fn check_gaps(&self) -> Result<()> {
        let has_gaps = self.lines.iter().any(|line| line.text.trim_end().contains("  "));
        let end = |line: &Line| line.text.trim_end().chars().count();
        let odd = self.lines.iter().find(|line| end(line) != end(&self.lines[0]));
        if let Some(line) = odd.filter(|_| has_gaps && !self.writes_zeros()) {
            bail!(
                "row {} is ambiguous: a gap between spaces may or may not be a cell; write 0 for each empty cell",
                line.number
            );
        }
        Ok(())
    }

    /// With blanks for 0 and no header, refuses empty edges that may or may not count.
    fn check_edges(&self, labelled: bool, title: Option<Line>) -> Result<()> {
        let Some(first) = self.lines.iter().find(|line| !line.is_blank()) else {
            return Ok(());
        };
        if let Some(title) =
            title.filter(|title| labelled && title.fields.len() == first.fields.len())
        {
            bail!(
                "row {} is ambiguous: it may be a title or a backend that holds nothing; remove it, or write 0 in its cells",
                title.number
            );
        }
        let mut edges = self.columns.first().into_iter().chain(self.columns.last());
        if let Some(column) = edges.find(|&&column| self.is_empty(column)) {
            bail!(
                "row {} is ambiguous: column {} is empty in every row, so it may be padding or a segment with no copy; remove it, or write 0 in it",
                first.number,
                column + 1
            );
        }
        Ok(())
    }
}

/// A number as a spreadsheet may write it: 1, 1.00 or 1,00. Not 01, which may be two cells.
fn number(field: &str) -> Option<f64> {
    let is_padded = matches!(field.as_bytes(), [b'0', b'0'..=b'9', ..]);
    field.replace(',', ".").parse().ok().filter(|_| !is_padded)
}

/// Whether a field is neither blank nor a cell.
fn is_word(field: &str) -> bool {
    !field.is_empty() && bit(field).is_none()
}

fn counts_up(fields: &[&str]) -> bool {
    let counts_from =
        |start| (start..).zip(fields).all(|(i, field): (u32, _)| number(field) == Some(i.into()));
    !fields.is_empty() && (counts_from(0) || counts_from(1))
}

/// Whether a column names its rows. `0, 1` could be cells, so it must be `expected` to.
fn are_labels(fields: &[&str], expected: bool) -> bool {
    let is_name = |field: &&str| is_word(field) && (expected || field.parse::<f64>().is_err());
    fields.iter().all(is_name)
        || (counts_up(fields) && (expected || fields.iter().any(|field| is_word(field))))
}

/// Whether `first` heads `rest` rather than being one of them, as `backend` does `b0, b1`.
fn is_corner(first: &str, rest: &[&str]) -> bool {
    let is_numbered = |field: &str| field.contains(|c: char| c.is_ascii_digit());
    first.is_empty()
        || (is_word(first)
            && !is_numbered(first)
            && !rest.is_empty()
            && rest.iter().all(|field| is_numbered(field)))
}
