//! Prints what a command found, as text or as JSON.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use serde::Serialize;

/// What a command found, for programs and for people.
pub(super) trait CommandOutput: Serialize + Display {
    fn is_success(&self) -> bool;
}

pub(super) fn print(output: &impl CommandOutput, json: bool) -> anyhow::Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = if json {
        writeln!(out, "{}", serde_json::to_string(output)?)
    } else {
        write!(out, "{output}")
    };
    match written.and_then(|()| out.flush()) {
        // A reader such as `head` may leave early. The answer stands.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if output.is_success() => Ok(ExitCode::SUCCESS),
        _ => Ok(ExitCode::FAILURE),
    }
}

/// Numbers as a LIST, so that they can be pasted into another command.
pub(super) fn format_list(numbers: impl IntoIterator<Item = usize>) -> String {
    let numbers = Vec::from_iter(numbers);
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(",")
}
