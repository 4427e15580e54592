//! Reads a matrix that is written as JSON.

use anyhow::{Context, Result};
use serde::Deserialize;
use serde_json::Value;

use super::cell::parse_cell;
use super::row::Row;

pub fn rows(text: &str) -> Result<Vec<Row>> {
    #[derive(Deserialize)]
    struct Document {
        matrix: Vec<Vec<Cell>>,
    }

    #[derive(Deserialize)]
    #[serde(from = "Value")]
    struct Cell(Option<bool>);

    impl From<Value> for Cell {
        fn from(value: Value) -> Self {
            Self(match value {
                Value::String(text) => parse_cell(&text),
                other => parse_cell(&other.to_string()),
            })
        }
    }

    let rows = if text.trim_start().starts_with('[') {
        serde_json::from_str(text)
    } else {
        serde_json::from_str(text).map(|document: Document| document.matrix)
    };
    let rows = rows.context(r#"its JSON should be like {"matrix": [[1, 0], [0, 1]]}"#)?;
    let row = |(number, cells): (usize, Vec<Cell>)| {
        let bit = |(column, Cell(bit))| {
            Option::with_context(bit, || format!("row {number}, column {column} is not 0 or 1"))
        };
        Ok(Row { number, cells: (1usize..).zip(cells).map(bit).collect::<Result<_>>()? })
    };
    (1..).zip(rows).map(row).collect()
}
