//! Runs the commands of `docs/tutorial.md`, and checks that they print what the page says.
//!
//! The page's `sh` blocks run in order, in one shell. A `text` block lists lines that the `sh` block
//! before it must print, in that order, among any others. In those lines `…` matches any text.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group, test_kill_process_group};
use tempfile::TempDir;
use tokio::net::TcpSocket;

use crate::page::path_with_program;
use crate::ports::reserve_port;

const PAGE: &str = include_str!("../../docs/tutorial.md");

/// The port of the page's origin, which is the program's default.
const ORIGIN_PORT: &str = "8080";

/// Every port that the page uses. The test replaces each with a free one.
const FIXED_PORTS: [&str; 6] = [ORIGIN_PORT, "9001", "9002", "9003", "9004", "9005"];

/// The line that the shell prints after each block, so that each block's output can be told apart.
const END_OF_STEP: &str = "=== end of step ===";

/// How long the whole tutorial may take. It needs about 20 s on an idle machine.
const TIMEOUT: Duration = Duration::from_secs(180);

#[test]
#[ignore = "needs bash, ffmpeg, curl and jq"]
fn the_commands_print_what_the_page_shows() {
    let reserved = HashMap::from(FIXED_PORTS.map(|port| (port, reserve_port())));
    let origin_address = reserved[ORIGIN_PORT].local_addr().unwrap().to_string();
    let page = page_with_ports(&reserved);
    let steps = steps_of(&page);

    let folder = TempDir::new().unwrap();
    let transcript_path = folder.path().join("transcript");

    let mut shell = Shell::start(&steps, &origin_address, folder.path(), &transcript_path);
    let status = shell.wait();

    let transcript = fs::read_to_string(&transcript_path).unwrap();
    let origin_log = fs::read_to_string(folder.path().join("origin.log")).unwrap_or_default();
    println!("The shell printed:\n{transcript}\nThe origin logged:\n{origin_log}");
    assert!(status.expect("the tutorial timed out").success(), "a command failed");
    assert!(!shell.has_processes(), "the tutorial leaves a process running");

    let outputs: Vec<_> = transcript.split(END_OF_STEP).collect();
    assert_eq!(outputs.len(), steps.len() + 1, "the shell ended before the last step");
    for (step, output) in steps.iter().zip(outputs) {
        let mut printed = output.lines();
        for expected in step.expected_output.lines() {
            let found = printed.any(|line| line_matches(expected, line));
            assert!(found, "these commands did not print {expected:?}:\n{}", step.commands);
        }
    }
}

/// One `sh` block of the page, with the `text` block that follows it, if any.
struct Step<'a> {
    commands: &'a str,
    expected_output: &'a str,
}

fn steps_of(page: &str) -> Vec<Step<'_>> {
    let mut steps = Vec::new();
    for block in page.split("```").skip(1).step_by(2) {
        let (language, body) = block.split_once('\n').unwrap();
        match language {
            "sh" => steps.push(Step { commands: body, expected_output: "" }),
            "text" => steps.last_mut().unwrap().expected_output = body,
            other => panic!("a {other:?} block would not be checked; use sh or text"),
        }
    }
    assert!(steps.iter().any(|step| !step.expected_output.is_empty()), "the page shows no output");
    steps
}

/// The page, with each of its fixed ports replaced by the port that is reserved for it.
fn page_with_ports(reserved: &HashMap<&str, TcpSocket>) -> String {
    // Only whole numbers are replaced, because a free port such as 39002 contains a fixed one.
    let is_separator = |character: char| !character.is_ascii_digit();
    let mut page = String::new();
    for token in PAGE.split_inclusive(is_separator) {
        let number = token.trim_end_matches(is_separator);
        if let Some(socket) = reserved.get(number) {
            page += &token.replace(number, &socket.local_addr().unwrap().port().to_string());
        } else {
            page += token;
        }
    }
    page
}

/// Whether `line` is the `expected` line, apart from spacing and from one `…` in `expected`.
fn line_matches(expected: &str, line: &str) -> bool {
    let single_spaced = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let expected = single_spaced(expected);
    let line = single_spaced(line);
    match expected.split_once('…') {
        Some((start, end)) => line.starts_with(start) && line.ends_with(end),
        None => line == expected,
    }
}

/// A bash process that leads a process group of its own. Dropping it kills the whole group.
struct Shell {
    bash: Child,
}

impl Shell {
    /// Runs the steps in `folder`, and stops at the first command that fails.
    fn start(steps: &[Step], origin_address: &str, folder: &Path, transcript: &Path) -> Self {
        let mut script = String::from("set -euo pipefail\n");
        for step in steps {
            script += &format!("{}echo '{END_OF_STEP}'\n", step.commands);
        }

        let transcript = File::create(transcript).unwrap();

        // The caller's settings, proxies and `.curlrc` are left out with the rest of the
        // environment. The two variables stand in for the default port, which the page relies on.
        let bash = Command::new("bash")
            .args(["-c", &script])
            .env_clear()
            .env("PATH", path_with_program())
            .env("HOME", folder)
            .env("STRIPECAST_LISTEN", origin_address)
            .env("STRIPECAST_ORIGIN", origin_address)
            .current_dir(folder)
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(transcript.try_clone().unwrap())
            .stderr(transcript)
            .spawn()
            .expect("bash is installed");
        Self { bash }
    }

    /// Waits for bash to exit. Returns `None` if it is still running after [`TIMEOUT`].
    fn wait(&mut self) -> Option<ExitStatus> {
        let started = Instant::now();
        while started.elapsed() < TIMEOUT {
            if let Some(status) = self.bash.try_wait().unwrap() {
                return Some(status);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
        None
    }

    /// Whether bash, or anything that it started, is still running.
    fn has_processes(&self) -> bool {
        test_kill_process_group(Pid::from_child(&self.bash)).is_ok()
    }
}

impl Drop for Shell {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.bash), Signal::KILL);
        let _ = self.bash.wait();
    }
}
