//! Checks the links between the Markdown pages.

use std::fs;
use std::path::{Path, PathBuf};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn every_relative_link_resolves() {
    let mut pages = pages_in(Path::new(REPOSITORY));
    pages.extend(pages_in(&Path::new(REPOSITORY).join("docs")));

    let mut broken = Vec::new();
    for page in pages {
        for link in relative_links(&page) {
            if !resolves(&page, &link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
}

#[test]
fn the_readme_links_to_every_page() {
    let links = relative_links(&Path::new(REPOSITORY).join("README.md"));
    for page in pages_in(&Path::new(REPOSITORY).join("docs")) {
        let link = format!("docs/{}", page.file_name().unwrap().display());
        assert!(links.contains(&link), "add {link} to the table in README.md");
    }
}

/// The Markdown files that are directly in `folder`.
fn pages_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let pages: Vec<_> = paths.filter(|path| path.extension() == Some("md".as_ref())).collect();
    assert!(!pages.is_empty(), "{} has no pages", folder.display());
    pages
}

/// The text of a page without its fenced code blocks, where `#` and `](` mean something else.
fn prose(page: &Path) -> String {
    let text = fs::read_to_string(page).unwrap();
    text.split("\n```").step_by(2).collect()
}

/// The targets of a page's links and images, except those on other sites.
fn relative_links(page: &Path) -> Vec<String> {
    let mut links = Vec::new();
    for rest in prose(page).split("](").skip(1) {
        let (target, _) = rest.split_once(')').unwrap();
        if !target.contains("://") {
            links.push(target.to_owned());
        }
    }
    links
}

/// Whether the file that `link` names exists, and has the heading that the link names after `#`.
fn resolves(page: &Path, link: &str) -> bool {
    let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() { page.to_owned() } else { page.with_file_name(file) };
    if !target.exists() {
        return false;
    }
    if fragment.is_empty() {
        return true;
    }

    let text = prose(&target);
    let mut headings = text.lines().filter(|line| line.starts_with('#'));
    headings.any(|heading| fragment_of(heading) == fragment)
}

/// The fragment that GitHub gives a heading: lower case, with no punctuation and `-` for each space.
fn fragment_of(heading: &str) -> String {
    let mut fragment = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
    fragment.retain(|character| character.is_alphanumeric() || matches!(character, '-' | '_'));
    fragment
}
