//! A placement as a matrix: reads one from a file in any format, and writes one as JSON.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Serialize, Serializer};

use super::encoding::decode;
use super::row::{RowWidth, common_width};
use super::{grid, json};
use crate::cli::output;
use crate::ecbc::BackendSet;

/// The help text of an argument that names a matrix file.
pub const FILE_HELP: &str = "JSON with a `matrix`, or a grid of 0 and 1: a row for each backend and a \
                             column for each segment. Give - for standard input";

/// The size of the largest matrix file, in MiB.
const MAX_FILE_MIB: usize = 64;

/// Which backends hold which segments. A row is a backend, and a column is a segment.
#[derive(Debug, PartialEq, Eq)]
pub struct Matrix {
    /// The number of backends, including any that hold nothing.
    pub backends: usize,
    /// The holders of each segment.
    pub holders: Vec<BackendSet>,
}

impl Matrix {
    /// Reads the file at `path`, or standard input if the path is `-`.
    pub fn read(path: &Path) -> Result<Self> {
        let mut warnings = Vec::new();
        let matrix = read_bytes(path).and_then(|bytes| Self::parse_and_warn(&bytes, &mut warnings));
        for warning in warnings {
            output::warn(&format!("{path:?}: {warning}"));
        }
        matrix.with_context(|| format!("cannot read a matrix from {path:?}"))
    }

    /// As [`Self::parse_and_warn`], without the warnings.
    #[cfg(any(test, fuzzing))]
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        Self::parse_and_warn(bytes, &mut Vec::new())
    }

    /// Parses the contents of a file, which may be JSON or a grid.
    fn parse_and_warn(bytes: &[u8], warnings: &mut Vec<String>) -> Result<Self> {
        let text = decode(bytes)?;
        let is_json = text.trim_start().starts_with(['{', '[']);
        let rows = if is_json { json::rows(&text)? } else { grid::rows(&text, warnings)? };

        ensure!(
            rows.len() <= BackendSet::CAPACITY,
            "it has {} rows, and the limit is {} backends; if the rows are segments, transpose it",
            rows.len(),
            BackendSet::CAPACITY
        );
        let widths = rows.iter().map(|row| RowWidth { number: row.number, width: row.cells.len() });
        let segment_count = common_width(widths)?;
        ensure!(segment_count > 0, "it has no rows of 0 and 1; write one for each backend");

        let mut holders = vec![BackendSet::EMPTY; segment_count];
        for (backend, row) in rows.iter().enumerate() {
            for (segment, &is_held) in row.cells.iter().enumerate() {
                if is_held {
                    holders[segment].insert(backend);
                }
            }
        }
        Ok(Self { backends: rows.len(), holders })
    }

    /// The row of `backend`, with a 1 for each segment that it holds and a 0 for each other.
    fn row(&self, backend: usize) -> Vec<u8> {
        self.holders.iter().map(|holders| u8::from(holders.contains(backend))).collect()
    }
}

impl Serialize for Matrix {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq((0..self.backends).map(|backend| self.row(backend)))
    }
}

/// Reads a whole file, or standard input for `-`, and refuses more than [`MAX_FILE_MIB`].
fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin()),
        _ => Box::new(File::open(path)?),
    };

    let max_bytes = MAX_FILE_MIB << 20;
    let mut bytes = Vec::new();
    source.take(max_bytes as u64 + 1).read_to_end(&mut bytes)?;
    ensure!(bytes.len() <= max_bytes, "it is over the limit of {MAX_FILE_MIB} MiB");
    Ok(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The matrix in `text` as JSON, or the error message if it cannot be parsed.
    fn rows(text: impl AsRef<[u8]>) -> String {
        match Matrix::parse(text.as_ref()) {
            Ok(matrix) => serde_json::to_string(&matrix).unwrap(),
            Err(error) => format!("{error:#}"),
        }
    }

    #[test]
    fn every_way_to_write_it_reads_the_same() {
        for text in [
            r#"{"name": "mine", "matrix": [[1,0,1],[0,1,0],[1,1,0]]}"#,
            r#"[[true,false,true],["0","1","0"],[1.0,1.0,0.0]]"#,
            "1 0 1\n0 1 0\n1 1 0",
            "101\n010\n110\n",
            "\r\n 1  0 1 \r\n\r\n0 1\u{a0}0\t\r\n1 1 0\r\n",
            "a,b,c,\r1, 0, 1,\r0, 1, 0,\r,,,\r1, 1, 0,\r",
            "| 1 | 0 | 1 |\n| 0 | 1 | 0 |\n| 1 | 1 | 0 |",
            "sep=;\n1,0;0,0;1,0\n0,0;1,0;0,0\n1,0;1,0;0,0",
            "1\t\t1\n\t1\t\n1\t1\t\n",
            "1,,1\n,1,\n1,1,\n",
            "1.0,2.0,3.0\n1E+00,0E+00,1\n0,1,0\n1,1,0",
            "0,1,2\n1,0,1\n0,1,0\n1,1,0",
            ",1,2,3\nS1,1,,1\nS2,,1,\nS3,1,1,",
            "My code,,,\n,,,\nserver,a,b,c\n\"Köln, west\",\"1\",0,1\nb,0,1,0\nc,1,1,0",
            ",0,1,2\n0,1,0,1\n1,0,1,0\n2,1,1,0",
            "1;1;0;1\n2;0;1;0\n3;1;1;0",
            "# mine\n  1 2 3\nbackend 0 1 . 1\nbackend 1 . 1 .\nbackend 2 1 1 .",
            "| | 1 | 2 | 3 |\n|---|---|---|---|\n| a | 1 | | 1 |\n| b | | 1 | |\n| c | 1 | 1 | |",
        ] {
            let marked = format!("\u{feff}{text}");
            let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
                text.encode_utf16().flat_map(bytes).collect()
            };
            let latin1 = text.replace('\u{a0}', " ").chars().map(|c| c as u8).collect();
            let encodings: [Vec<u8>; _] = [
                text.into(),
                latin1,
                utf16(text, u16::to_le_bytes),
                utf16(&marked, u16::to_le_bytes),
                utf16(&marked, u16::to_be_bytes),
                marked.into(),
            ];
            for bytes in encodings {
                assert_eq!(rows(bytes), "[[1,0,1],[0,1,0],[1,1,0]]", "{text}");
            }
        }
    }

    #[test]
    fn headings_that_look_like_cells_are_told_apart() {
        for text in [
            "0,1\n1,1",
            ",0,1\n0,0,1\n1,1,1",
            "segment 0 1\npeer-0 . 1\npeer-1 1 1",
            "backend,s0,s1\n0,0,1\n1,1,1",
            "s0,s1\n0,1\n1,1",
            "disk 0 0 1\ndisk 1 1 1",
        ] {
            assert_eq!(rows(text), "[[0,1],[1,1]]", "{text}");
        }
    }

    #[test]
    fn where_blanks_are_zeros_a_blank_row_is_a_backend() {
        assert_eq!(rows("1,,1\n,,\n,,1"), "[[1,0,1],[0,0,0],[0,0,1]]");
        assert_eq!(rows("\t\n1\t\n\t1"), "[[0,0],[1,0],[0,1]]");
        assert_eq!(rows(",1,2\na,,\nb,1,"), "[[0,0],[1,0]]");
    }

    #[test]
    fn a_skipped_row_that_may_be_a_backend_gets_a_warning() {
        let mut warnings = Vec::new();
        let matrix = Matrix::parse_and_warn(b"1,0\n,\n0,1", &mut warnings).unwrap();
        assert_eq!(matrix.backends, 2);
        assert!(warnings[0].starts_with("row 2 has only empty cells"), "{warnings:?}");
    }

    #[test]
    fn a_doubtful_file_is_refused_with_its_row() {
        for (text, cause) in [
            ("1 0\n1 0 1\n0 1 1", "row 1 has length 2, but row 2 has 3"),
            ("\n1,0,1\n1,1\n0,1,1", "row 3 has length 2"),
            ("[[1,0],[1]]", "row 2 has length 1"),
            ("[[1,0],[1,2]]", "row 2, column 2"),
            ("1 0 2\n0 1 1", "row 1, column 3"),
            ("1 0 1\nO 1 1\n1 1 0", "row 2, column 1"),
            ("1,0\n0,1\n2,2", "row 3, column 1"),
            ("a,1,0\nb,1,x", "row 2, column 3"),
            ("\"a\nb\",1,0\nc,0,1\nd,1,1", "row 1 has an unclosed quote"),
            ("1 0 1\n0 01 1", "row 2, column 2"),
            ("1 2 3\n1 1\n1 1", "row 1 names 3 segments"),
            ("1   1\n  1   1", "row 2 is ambiguous"),
            ("1,,1,\n,1,1,", "row 1 is ambiguous"),
            ("1,0,\n0,1,", "column 3 is empty in every row"),
            ("a;1;0;\nb;0;1;", "column 4 is empty in every row"),
            ("1,,0\n0,,1", "column 2 is empty in every row"),
            (",1,0\n,0,1", "column 1 is empty in every row"),
            ("a,,\nb,1,\nc,,1", "row 1 is ambiguous"),
            (r#"{"rows": []}"#, "missing field `matrix`"),
            ("", "no rows"),
            ("[[]]", "no rows"),
            ("some words", "no rows"),
            ("PK\u{3}\u{4}\0\0", "save a spreadsheet as CSV"),
            (&"1 0\n".repeat(129), "transpose"),
            (&"1 0\n".repeat(100_000), "transpose"),
        ] {
            let error = rows(text);
            assert!(error.contains(cause), "{error}");
        }
    }
}
