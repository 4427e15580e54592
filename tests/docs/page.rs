//! Takes the blocks of code out of a page of the manual, and runs its commands.

use std::path::Path;
use std::process::{Command, Stdio};

use crate::common::text;

/// The contents of the blocks that are marked with `language`.
pub fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
}

/// The first `sh` block after `heading`.
pub fn commands_under<'a>(page: &'a str, heading: &str) -> &'a str {
    let (_, section) = page.split_once(&format!("# {heading}\n")).expect("the heading is there");
    blocks(section, "sh")[0]
}

/// Runs `commands` in `folder`, aimed at one origin, and returns what they print. All must succeed.
pub fn run(commands: &str, folder: &Path, origin_url: &str, token: &str) -> String {
    let output = Command::new("bash")
        .args(["-euo", "pipefail", "-c", commands])
        .env_clear()
        .env("PATH", path_with_program())
        .env("HOME", folder)
        .env("STRIPECAST_ORIGIN", origin_url)
        .env("STRIPECAST_TOKEN", token)
        .current_dir(folder)
        .stdin(Stdio::null())
        .output()
        .expect("bash is installed");
    assert!(output.status.success(), "{commands}{}{}", text(&output.stdout), text(&output.stderr));
    text(&output.stdout)
}

/// A value for `PATH` in which `stripecast` is this build.
pub fn path_with_program() -> String {
    let program_folder = Path::new(env!("CARGO_BIN_EXE_stripecast")).parent().unwrap();
    format!("{}:{}", program_folder.display(), std::env::var("PATH").unwrap())
}
