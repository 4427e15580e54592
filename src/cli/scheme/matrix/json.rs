//! Reads a matrix that is written as JSON.

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::cell::{PARITY_REFUSAL, parse_cell};
use super::row::Row;

/// A JSON object with the rows in its `matrix` field, such as `layout --json` prints.
#[derive(Deserialize)]
struct Document {
    matrix: Vec<Vec<Cell>>,
    parity_matrix: Option<IgnoredAny>,
}

/// The value of a cell, or `None` if it is neither 0 nor 1. A bad cell is reported after
/// parsing, when its row and column are known.
#[derive(Deserialize)]
#[serde(from = "Value")]
struct Cell(Option<bool>);

impl From<Value> for Cell {
    fn from(value: Value) -> Self {
        match value {
            Value::String(text) => Self(parse_cell(&text)),
            other => Self(parse_cell(&other.to_string())),
        }
    }
}

/// Parses a [`Document`], or a bare array of rows.
pub fn rows(text: &str) -> Result<Vec<Row>> {
    let document = if text.trim_start().starts_with('[') {
        serde_json::from_str(text).map(|matrix| Document { matrix, parity_matrix: None })
    } else {
        serde_json::from_str(text)
    };
    let document = document.context(r#"its JSON should be like {"matrix": [[1, 0], [0, 1]]}"#)?;
    ensure!(document.parity_matrix.is_none(), "it has parity, and {PARITY_REFUSAL}");

    let mut rows = Vec::new();
    for (number, json_cells) in (1..).zip(document.matrix) {
        let mut cells = Vec::new();
        for (column, Cell(value)) in (1usize..).zip(json_cells) {
            let problem = || format!("row {number}, column {column} is not 0 or 1");
            cells.push(value.with_context(problem)?);
        }
        rows.push(Row { number, cells });
    }
    Ok(rows)
}
