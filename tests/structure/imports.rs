//! Finding which files a source file imports from.
//!
//! Paths are followed through `use` lines to the file that defines the item, so a `mod.rs` that
//! only re-exports is no part of any circle.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A file, by its path in the crate: `src/read/race.rs` is `["read", "race"]`.
pub type Module = Vec<String>;

/// The text of every file in the folders of `src`.
pub struct Source {
    pub files: BTreeMap<Module, String>,
}

/// A path that a file uses, and the name that it has there.
struct Import {
    name: String,
    path: Vec<String>,
}

impl Source {
    pub fn read(root: &Path) -> Self {
        let mut files = BTreeMap::new();
        let mut folders = vec![root.to_path_buf()];
        while let Some(folder) = folders.pop() {
            for entry in folder.read_dir().unwrap() {
                let path = entry.unwrap().path();
                if path.is_dir() {
                    folders.push(path);
                } else if folder != root && path.extension().is_some_and(|it| it == "rs") {
                    let name = path.strip_prefix(root).unwrap().with_extension("");
                    let module = module(name.to_str().unwrap().trim_end_matches("/mod"));
                    files.insert(module, std::fs::read_to_string(path).unwrap());
                }
            }
        }
        Self { files }
    }

    pub fn from_files<const N: usize>(files: [(&str, &str); N]) -> Self {
        Self { files: files.map(|(name, text)| (module(name), text.into())).into() }
    }

    /// For each file, the other files that define what it imports. Unit tests are left out, since
    /// they may use the whole program to test a part.
    pub fn imports(&self) -> BTreeMap<Module, BTreeSet<Module>> {
        let mut all = BTreeMap::new();
        for file in self.files.keys().filter(|file| !self.is_test_module(file)) {
            let imports = self.imports_of(file).into_iter();
            let mut targets: BTreeSet<_> = imports.filter_map(|it| self.home(&it.path)).collect();
            targets.remove(file);
            all.insert(file.clone(), targets);
        }
        all
    }

    fn is_test_module(&self, file: &Module) -> bool {
        (1..file.len()).any(|depth| {
            let declaration = format!("#[cfg(test)]\nmod {};", file[depth]);
            self.files.get(&file[..depth]).is_some_and(|parent| parent.contains(&declaration))
        })
    }

    /// The file that defines the item at `path`.
    fn home(&self, path: &[String]) -> Option<Module> {
        let depth =
            (1..=path.len()).rev().find(|&depth| self.files.contains_key(&path[..depth]))?;
        let (file, rest) = path.split_at(depth);
        let imports = self.imports_of(file);
        let re_export = imports.iter().find(|import| rest.first() == Some(&import.name));
        match re_export {
            Some(import) if import.path != path => self.home(&import.path),
            _ => Some(file.to_vec()),
        }
    }

    /// Every path in a file that starts at `crate`, at `super` or at one of its own modules.
    fn imports_of(&self, file: &[String]) -> Vec<Import> {
        let tokens = tokens(&self.files[file]);
        let mut imports = Vec::new();
        let mut at = 0;
        while at + 1 < tokens.len() {
            let is_child = || self.files.contains_key(&[file, &[tokens[at].into()]].concat());
            let starts_path = tokens[at + 1] == "::"
                && (at == 0 || tokens[at - 1] != "::")
                && (matches!(tokens[at], "crate" | "super" | "self") || is_child());
            if !starts_path {
                at += 1;
                continue;
            }
            let is_use = at > 0 && tokens[at - 1] == "use";
            let first_new = imports.len();
            read_tree(&tokens, &mut at, file.to_vec(), &mut imports);
            if !is_use {
                // A path in an expression or a type gives its item no name in this file.
                imports[first_new..].iter_mut().for_each(|import| import.name.clear());
            }
        }
        imports
    }
}

/// Reads a path such as `super::{a::B, C as D}` that starts at `tokens[*at]`, relative to `path`.
fn read_tree(tokens: &[&str], at: &mut usize, mut path: Vec<String>, imports: &mut Vec<Import>) {
    loop {
        let token = tokens[*at];
        *at += 1;
        match token {
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            "{" => {
                while tokens[*at] != "}" {
                    read_tree(tokens, at, path.clone(), imports);
                    *at += usize::from(tokens[*at] == ",");
                }
                *at += 1;
                return;
            }
            name => path.push(name.into()),
        }
        if tokens.get(*at) != Some(&"::") {
            break;
        }
        *at += 1;
    }

    let mut name = path.last().cloned().unwrap_or_default();
    if tokens.get(*at) == Some(&"as") {
        name = tokens[*at + 1].into();
        *at += 2;
    }
    imports.push(Import { name, path });
}

/// The words and signs of a file, without its comments and without the unit tests at its end.
fn tokens(text: &str) -> Vec<&str> {
    let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut tokens = Vec::new();
    for line in code.lines() {
        let mut rest = line.trim_start();
        while let Some(first) = rest.chars().next().filter(|_| !rest.starts_with("//")) {
            let word_len = rest.find(|c: char| !c.is_alphanumeric() && c != '_');
            let len = match word_len.unwrap_or(rest.len()) {
                0 if rest.starts_with("::") => 2,
                0 => first.len_utf8(),
                len => len,
            };
            tokens.push(&rest[..len]);
            rest = rest[len..].trim_start();
        }
    }
    tokens
}

fn module(name: &str) -> Module {
    name.split('/').map(String::from).collect()
}
