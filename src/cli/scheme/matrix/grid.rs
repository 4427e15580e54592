//! Grids of 0 and 1, as people type them and spreadsheets save them.
//!
//! Titles, a header row and row labels are dropped only when they cannot be cells with a
//! typing mistake: they are all words, or they count up. Anything doubtful is an error.

use anyhow::{Result, bail, ensure};

use super::cell::parse_cell;
use super::headings::{Headings, are_labels, counts_up, is_corner_heading, take_headings};
use super::lines::{Line, split};
use super::row::{Row, common_width};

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
        let names = self.header.as_ref().map(Line::filled_fields).unwrap_or_default();
        let (mut labels, mut repeated) = (0, false);
        for column in self.columns.iter().copied().filter(|&column| !self.is_padding(column)) {
            let fields = Vec::from_iter(self.column(column));
            let unnamed = self.name(column).is_some_and(|name| {
                name.is_empty() || (name == names[0] && is_corner_heading(name, &names[1..]))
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
        let filled_fields = header.filled_fields();
        let names = &filled_fields[usize::from(!counts_up(&filled_fields))..];
        let cells = self.columns.iter().filter(|&&column| !self.is_padding(column)).count();
        let agrees = if counts_up(names) {
            names.len() == cells
        } else {
            !self.delimited || cells == names.len() || cells == filled_fields.len()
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
        let filled_fields = self.columns.iter().filter(|&&column| !self.is_empty(column));
        filled_fields.flat_map(|&column| self.column(column))
    }

    fn writes_zeros(&self) -> bool {
        self.cells().any(|cell| parse_cell(cell) == Some(false))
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
