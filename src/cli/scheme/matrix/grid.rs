//! Reads a grid of 0 and 1, as people type it or a spreadsheet saves it.
//!
//! Headings, row labels and empty padding are dropped. A grid that could be read in two ways is
//! refused, because a wrong guess would give an answer about a different matrix.

use anyhow::{Result, bail, ensure};

use super::cell::parse_cell;
use super::headings::{Headings, are_labels, counts_up, is_corner_heading, take_headings};
use super::lines::{Line, Separator, split};
use super::row::{Row, RowWidth, common_width};

/// Parses a grid into a row for each backend. Adds to `warnings` if it drops a row that may be one.
pub fn rows(text: &str, warnings: &mut Vec<String>) -> Result<Vec<Row>> {
    let (mut lines, separator) = split(text)?;
    let Headings { header, title } = take_headings(&mut lines);
    let mut grid = Grid::new(lines, header, separator)?;
    let has_labels = grid.drop_labels();
    grid.check_header()?;

    let blanks_are_zeros = grid.blanks_are_zeros();
    if !grid.is_delimited {
        grid.check_gaps()?;
    } else if grid.header.is_none() {
        if blanks_are_zeros {
            grid.check_title(has_labels, title)?;
        }
        grid.check_blank_columns(blanks_are_zeros)?;
    }

    // Blank rows and columns are padding. The exception is a grid that writes 0 as a blank, and
    // has no labels or no header to show which rows or columns are real.
    if !has_labels
        && !blanks_are_zeros
        && let Some(line) = grid.lines.iter().find(|line| line.is_blank())
    {
        warnings.push(format!(
            "row {} has only empty cells, and such rows are skipped; if it is a backend that holds nothing, write 0 in its cells",
            line.number
        ));
    }
    if has_labels || !blanks_are_zeros {
        grid.lines.retain(|line| !line.is_blank());
    }
    if grid.header.is_some() || !blanks_are_zeros {
        grid.columns = grid.columns_without_padding();
    }

    grid.lines.iter().map(|line| line.to_row(&grid.columns)).collect()
}

/// The part of a grid below its headings, while labels and padding are removed from it.
struct Grid<'a> {
    /// The lines, which all have the same number of fields.
    lines: Vec<Line<'a>>,
    /// The positions of the columns that have not been dropped as labels or padding.
    columns: Vec<usize>,
    /// The line above these that names the segments.
    header: Option<Line<'a>>,
    /// Whether a delimiter separates the fields, so that a field can be blank.
    is_delimited: bool,
}

impl<'a> Grid<'a> {
    /// Checks that the lines are equally wide. Blank lines are padded or cut to that width.
    fn new(
        mut lines: Vec<Line<'a>>,
        header: Option<Line<'a>>,
        separator: Separator,
    ) -> Result<Self> {
        let filled_lines = lines.iter().filter(|line| !line.is_blank());
        let widths =
            filled_lines.map(|line| RowWidth { number: line.number, width: line.fields.len() });
        let width = common_width(widths)?;
        for line in &mut lines {
            line.fields.resize(width, "");
        }

        let is_delimited = matches!(separator, Separator::Delimiter(_));
        Ok(Self { lines, columns: (0..width).collect(), header, is_delimited })
    }

    /// The fields of a column, leaving out blank lines.
    fn column_fields(&self, column: usize) -> impl Iterator<Item = &'a str> {
        self.lines.iter().filter(|line| !line.is_blank()).map(move |line| line.fields[column])
    }

    /// The header's field above a column. It is `None` if there is no header, or no delimiter to
    /// line the header up with the columns.
    fn column_name(&self, column: usize) -> Option<&'a str> {
        if !self.is_delimited {
            return None;
        }
        let header = self.header.as_ref()?;

        // A header that is shorter than the rows has no fields for the first columns.
        let width = self.lines.first()?.fields.len();
        let missing = width.saturating_sub(header.fields.len());
        if column < missing { Some("") } else { Some(header.fields[column - missing]) }
    }

    fn is_blank_column(&self, column: usize) -> bool {
        self.column_fields(column).all(str::is_empty)
    }

    /// Whether a column is blank and has no name in the header.
    fn is_padding(&self, column: usize) -> bool {
        self.is_blank_column(column) && self.column_name(column).is_none_or(str::is_empty)
    }

    fn columns_without_padding(&self) -> Vec<usize> {
        self.columns.iter().copied().filter(|&column| !self.is_padding(column)).collect()
    }

    /// Drops the columns of row labels on the left, and returns whether there were any.
    fn drop_labels(&mut self) -> bool {
        let header_names = self.header.as_ref().map(Line::filled_fields).unwrap_or_default();
        let mut label_columns = 0;
        let mut label_continues = false;

        for column in self.columns.iter().copied().filter(|&column| !self.is_padding(column)) {
            let is_under_corner = match self.column_name(column) {
                None => false,
                Some("") => true,
                Some(name) => {
                    name == header_names[0] && is_corner_heading(name, &header_names[1..])
                }
            };
            let fields = Vec::from_iter(self.column_fields(column));
            if !are_labels(&fields, is_under_corner || label_continues) {
                break;
            }
            label_columns = column + 1;

            // Where spaces separate the fields, labels such as `disk 0` and `disk 1` fill two
            // columns, and the first has the same word in every row.
            let is_one_word = fields.len() > 1 && fields.iter().all(|field| *field == fields[0]);
            label_continues = !self.is_delimited && is_one_word;
        }

        self.columns.drain(..label_columns);
        label_columns > 0
    }

    /// Checks that the header names as many segments as the rows have cells.
    fn check_header(&self) -> Result<()> {
        let Some(header) = &self.header else {
            return Ok(());
        };

        // The first field may be a corner heading, unless it is part of the numbering.
        let filled = header.filled_fields();
        let names = if counts_up(&filled) { &filled[..] } else { &filled[1..] };
        let cells = self.columns_without_padding().len();
        let agrees = if counts_up(names) {
            cells == names.len()
        } else if self.is_delimited {
            cells == names.len() || cells == filled.len()
        } else {
            // Words with only spaces between them may be a title, so any number will do.
            true
        };

        ensure!(
            agrees || self.lines.is_empty(),
            "row {} names {} segments, but the rows below have {cells} cells; give each row a cell for every segment",
            header.number,
            names.len()
        );
        Ok(())
    }

    /// Every cell that is in neither a blank line nor a blank column.
    fn cells(&self) -> impl Iterator<Item = &'a str> {
        let filled_columns = self.columns.iter().filter(|&&column| !self.is_blank_column(column));
        filled_columns.flat_map(|&column| self.column_fields(column))
    }

    /// Whether some cell is written out as 0.
    fn writes_zeros(&self) -> bool {
        self.cells().any(|cell| parse_cell(cell) == Some(false))
    }

    /// Whether a blank field means 0: there are blanks among the cells, or no 0 is written out.
    fn blanks_are_zeros(&self) -> bool {
        self.cells().any(str::is_empty) || !self.writes_zeros()
    }

    /// Refuses a space-separated grid of nothing but 1s, if its spacing suggests that gaps stand
    /// for 0: it has wide gaps, and its lines differ in length.
    fn check_gaps(&self) -> Result<()> {
        let has_gaps = self.lines.iter().any(|line| line.text.trim_end().contains("  "));
        if !has_gaps || self.writes_zeros() {
            return Ok(());
        }

        let length = |line: &Line| line.text.trim_end().chars().count();
        let first_length = length(&self.lines[0]);
        if let Some(line) = self.lines.iter().find(|line| length(line) != first_length) {
            bail!(
                "row {} is ambiguous: a gap between spaces may or may not be a cell; write 0 for each empty cell",
                line.number
            );
        }
        Ok(())
    }

    /// Refuses a title row that could also be a row of zeros.
    /// This matters only in a grid that writes 0 as a blank and has no header.
    fn check_title(&self, has_labels: bool, title: Option<Line>) -> Result<()> {
        let Some(first_line) = self.lines.iter().find(|line| !line.is_blank()) else {
            return Ok(());
        };

        if let Some(title) = title
            && has_labels
            && title.fields.len() == first_line.fields.len()
        {
            bail!(
                "row {} is ambiguous: it may be a title or a backend that holds nothing; remove it, write 0 in it, or add a header rows cells",
                title.number
            );
        }
        Ok(())
    }

    /// Refuses a blank column that could be padding or all zeros, in a grid with no header to say
    /// which. Where blanks are zeros, a column between two others can only be zeros.
    fn check_blank_columns(&self, blanks_are_zeros: bool) -> Result<()> {
        let Some(first_line) = self.lines.iter().find(|line| !line.is_blank()) else {
            return Ok(());
        };

        // The bars around a table, as in `| 1 | 0 |`, leave a blank field at each end.
        let text = first_line.text.trim();
        let has_border = !blanks_are_zeros && text.starts_with('|') && text.ends_with('|');
        let last_field = first_line.fields.len() - 1;

        for column in &self.columns {
            let is_border = has_border && (*column == 0 || *column == last_field);
            let is_edge = [self.columns.first(), self.columns.last()].contains(&Some(column));
            if is_border || (blanks_are_zeros && !is_edge) {
                continue;
            }
            ensure!(
                !self.is_blank_column(*column),
                "row {} is ambiguous: column {} is empty in every row, so it may be padding or a segment with no copy; remove it, or write 0 in it",
                first_line.number,
                column + 1
            );
        }
        Ok(())
    }
}
