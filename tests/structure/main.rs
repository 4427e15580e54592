//! Checks the shape of the source: imports point one way between folders, and form no circle
//! between files. It also checks where `unsafe` is allowed.
#![allow(clippy::unwrap_used)]

mod imports;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use imports::{Module, Source};

/// The folders of `src`, highest first. Each may import only from those after it.
const FOLDERS: [&str; 16] = [
    "cli",
    "load",
    "http",
    "api",
    "origin",
    "play",
    "package",
    "ingest",
    "maintenance",
    "write",
    "read",
    "catalog",
    "backend",
    "tls",
    "manifest",
    "ecbc",
];

/// For each file, the files that define what it imports.
type Imports = BTreeMap<Module, BTreeSet<Module>>;

fn source() -> Source {
    Source::read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"))
}

fn upward_imports(imports: &Imports) -> Vec<String> {
    let rank = |module: &Module| FOLDERS.iter().position(|folder| module[0] == *folder);
    let mut found = Vec::new();
    for (file, targets) in imports {
        for target in targets {
            if rank(target) < rank(file) {
                found.push(format!("{} imports {}", file.join("/"), target.join("/")));
            }
        }
    }
    found
}

/// The imports from which the importing file can be reached again.
fn circular_imports(imports: &Imports) -> Vec<String> {
    let mut found = Vec::new();
    for (file, targets) in imports {
        for target in targets {
            if reachable_from(target, imports).contains(file) {
                found.push(format!("{} imports {}", file.join("/"), target.join("/")));
            }
        }
    }
    found
}

fn reachable_from<'a>(start: &'a Module, imports: &'a Imports) -> BTreeSet<&'a Module> {
    let mut reached = BTreeSet::new();
    let mut to_visit = vec![start];
    while let Some(file) = to_visit.pop() {
        if reached.insert(file) {
            to_visit.extend(imports.get(file).into_iter().flatten());
        }
    }
    reached
}

#[test]
fn every_folder_has_a_place_in_the_list() {
    let source = source();
    let folders: BTreeSet<_> = source.files.keys().map(|module| module[0].as_str()).collect();
    assert_eq!(folders, BTreeSet::from(FOLDERS));
}

#[test]
fn imports_point_down_the_list() {
    let found = upward_imports(&source().imports());
    assert!(found.is_empty(), "these point up:\n{}", found.join("\n"));
}

#[test]
fn files_form_no_circle() {
    let found = circular_imports(&source().imports());
    assert!(found.is_empty(), "these are parts of circles:\n{}", found.join("\n"));
}

#[test]
fn only_one_module_allows_unsafe_code() {
    let source = source();
    let allowing = source.files.iter().filter(|(_, text)| text.contains("unsafe_code"));
    let allowing: Vec<_> = allowing.map(|(module, _)| module.join("/")).collect();
    assert_eq!(allowing, ["backend/mapped"]);
}

#[test]
fn wrong_imports_are_found_however_they_are_written() {
    let source = Source::from_files([
        ("read", "mod cache; mod race; pub use cache::Cache; pub use race::{Race as Attempt};"),
        ("read/cache", "use super::{Attempt}; // crate::cli::Args"),
        ("read/race", "fn run(cache: &crate::read::Cache) { crate::write::start() }"),
        ("write", "pub fn start() {}"),
    ]);
    let imports = source.imports();
    assert_eq!(upward_imports(&imports), ["read/race imports write"]);
    assert_eq!(
        circular_imports(&imports),
        ["read/cache imports read/race", "read/race imports read/cache"]
    );
}
