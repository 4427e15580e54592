//! Prints what a command found, as text or as JSON.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use serde::Serialize;

/// The result of a command. It is serialized for `--json`, and displayed otherwise.
pub(super) trait CommandOutput: Serialize + Display {
    /// Whether the program should exit with 0. It is false for a matrix that is not a code, say.
    fn is_success(&self) -> bool;
}

/// Writes `output` to standard output, and returns the exit code that goes with it.
pub(super) fn print(output: &impl CommandOutput, json: bool) -> anyhow::Result<ExitCode> {
    let mut stdout = BufWriter::new(io::stdout().lock());
    let written = if json {
        writeln!(stdout, "{}", serde_json::to_string(output)?)
    } else {
        write!(stdout, "{output}")
    };

    // A reader such as `head` may close the pipe early. That must not change the exit code.
    if let Err(error) = written.and_then(|()| stdout.flush())
        && error.kind() != io::ErrorKind::BrokenPipe
    {
        return Err(error.into());
    }

    if output.is_success() { Ok(ExitCode::SUCCESS) } else { Ok(ExitCode::FAILURE) }
}

/// Writes numbers in the LIST syntax, such as `0,3,6-8`, so that they can be pasted into another
/// command.
pub(super) fn format_list(numbers: impl IntoIterator<Item = usize>) -> String {
    let numbers = Vec::from_iter(numbers);
    let mut items = Vec::new();
    for consecutive in numbers.chunk_by(|a, b| a + 1 == *b) {
        items.push(match consecutive {
            [first, .., last] => format!("{first}-{last}"),
            _ => consecutive[0].to_string(),
        });
    }
    items.join(",")
}
