//! Reads the files in `docs/deploy`, and moves their addresses and paths to this machine.

use std::path::{Path, PathBuf};

pub const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

pub fn path(name: &str) -> PathBuf {
    Path::new(REPOSITORY).join("docs/deploy").join(name)
}

pub fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

/// `text` with the first part of each change replaced by the second. Each must occur, so that a
/// test never uses an address or a path that was meant for a real deployment.
pub fn changed(text: &str, changes: &[(&str, &str)]) -> String {
    let mut text = text.to_owned();
    for (in_file, in_test) in changes {
        assert!(text.contains(in_file), "the file no longer has {in_file:?}");
        text = text.replace(in_file, in_test);
    }
    text
}

/// The rest of each line that starts with `prefix`, such as `ExecStart=` or `COPY `.
pub fn values<'a>(text: &'a str, prefix: &str) -> Vec<&'a str> {
    text.lines().filter_map(|line| line.strip_prefix(prefix)).collect()
}
