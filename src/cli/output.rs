//! Results on standard output: as JSON, or as text for people.

use std::io::Write;
use std::process::ExitCode;

use serde::Serialize;

/// Prints `value` as JSON, or else its `text`.
pub fn report<T: Serialize>(json: bool, value: &T, text: impl FnOnce(&T) -> String) {
    print(&if json { serde_json::json!(value).to_string() } else { printable(&text(value)) });
}

/// Prints a line. A reader that has gone, as `head` does, is no error.
pub fn print(text: &str) {
    let _ = writeln!(std::io::stdout(), "{}", text.trim_end());
}

pub fn complain(error: &anyhow::Error) {
    eprintln!("error: {}", printable(&format!("{error:#}")));
}

pub fn verdict(yes: bool) -> ExitCode {
    if yes { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Text that cannot drive the terminal, whoever wrote it.
pub fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

/// Rows in columns, under a row of headings.
pub fn table<const N: usize>(
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = [headings.map(String::from)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let cells: Vec<_> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}

pub fn size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// "1 file", "2 files".
pub fn count(n: usize, one: &str, many: &str) -> String {
    format!("{n} {}", if n == 1 { one } else { many })
}

/// One word of a shell command.
pub fn quote(word: &str) -> String {
    match word.chars().all(|c| c.is_ascii_alphanumeric() || "/:.-_%".contains(c)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}
