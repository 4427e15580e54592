//! Finding the titles that the PATHs of a command line stand for, and naming them.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::output;
use super::source::{SourceKind, TitleSource};
use crate::catalog::TitleName;
use crate::manifest::is_manifest;
use crate::package::video::{Ladder, has_subtitle_extension, has_video_extension, is_named_after};
use crate::package::{is_hidden, name_as_text};

/// Names that packagers give to any manifest. A title is named after the manifest's folder instead.
const GENERIC_MANIFEST_NAMES: [&str; 10] = [
    "master",
    "index",
    "main",
    "manifest",
    "playlist",
    "stream",
    "prog_index",
    "media",
    "out",
    "output",
];

/// The titles at `paths`. If `title` is given, there must be only one, and that is its name.
pub fn discover(paths: &[PathBuf], title: Option<&TitleName>) -> anyhow::Result<Vec<TitleSource>> {
    let mut sources: Vec<TitleSource> = Vec::new();
    for given in paths {
        for (path, kind) in titles_at(given).with_context(|| given.display().to_string())? {
            let name = match title {
                Some(name) => name.clone(),
                None => default_name(&path, kind)?,
            };
            if let Some(other) = sources.iter().find(|source| source.name == name) {
                let remedy = match title {
                    Some(_) => "--title is for one title",
                    None => "rename one, or add it with --title",
                };
                bail!(
                    "{} and {} would both be called {:?}; {remedy}",
                    other.path.display(),
                    path.display(),
                    name.as_str()
                );
            }
            sources.push(TitleSource { name, path, kind });
        }
    }
    Ok(sources)
}

fn titles_at(path: &Path) -> anyhow::Result<Vec<(PathBuf, SourceKind)>> {
    // In `--ladder 720,360`, which lacks the equals sign, the heights are parsed as a PATH.
    let is_heights = path.to_str().is_some_and(|text| text.parse::<Ladder>().is_ok());
    ensure!(path.exists() || !is_heights, "there is no such file; heights follow `--ladder=`");

    let metadata = path.metadata()?;
    let kind = if metadata.is_dir() {
        if !has_manifest(path)? {
            return titles_in_folder(path);
        }
        SourceKind::Folder
    } else if !metadata.is_file() {
        bail!("this is not a plain file or a folder; save it to a file first");
    } else if is_named_as_manifest(path) {
        SourceKind::Manifest
    } else {
        SourceKind::Video
    };
    Ok(vec![(path.into(), kind)])
}

/// Finds the titles in a folder with no manifest of its own: video files, and subfolders with one.
fn titles_in_folder(folder: &Path) -> anyhow::Result<Vec<(PathBuf, SourceKind)>> {
    let children = visible_children(folder)?;
    // An `.mp4` that lies beside CMAF segments is their init segment, and not a video.
    let is_cmaf_segment =
        |child: &PathBuf| child.extension().is_some_and(|it| it.eq_ignore_ascii_case("m4s"));
    let has_segments = children.iter().any(is_cmaf_segment);

    let mut found = Vec::new();
    let mut left_out = Vec::new();
    let mut subtitle_files = Vec::new();
    for child in children {
        if child.is_dir() {
            match has_manifest(&child) {
                Ok(true) => found.push((child, SourceKind::Folder)),
                Ok(false) => left_out.push((child, "it has no manifest at its top".into())),
                Err(error) => left_out.push((child, error.to_string())),
            }
        } else if child.is_file() && has_video_extension(&child) && !has_segments {
            found.push((child, SourceKind::Video));
        } else if has_subtitle_extension(&child) {
            subtitle_files.push(child);
        }
    }
    for file in subtitle_files {
        let mut videos = found.iter().filter(|(_, kind)| *kind == SourceKind::Video);
        if !videos.any(|(video, _)| is_named_after(video, &file)) {
            let why = "no video has its name; subtitles for film.mp4 are named like film.en.srt";
            left_out.push((file, why.into()));
        }
    }

    ensure!(
        !found.is_empty(),
        "there is no manifest (.m3u8 or .mpd) or video file at the top of this folder, and no \
         folder in it has a manifest; name the folder that has one"
    );
    for (child, why) in left_out {
        output::warn(&format!("{} was left out: {why}", child.display()));
    }
    Ok(found)
}

fn has_manifest(folder: &Path) -> io::Result<bool> {
    let children = visible_children(folder)?;
    Ok(children.iter().any(|child| is_named_as_manifest(child) && child.is_file()))
}

/// What is in `folder` and is not hidden, in order of name.
fn visible_children(folder: &Path) -> io::Result<Vec<PathBuf>> {
    let mut children = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if !is_hidden(&file_name(&path)) {
            children.push(path);
        }
    }
    children.sort();
    Ok(children)
}

fn is_named_as_manifest(path: &Path) -> bool {
    file_name(path).parse().is_ok_and(|name| is_manifest(&name))
}

/// The name that a title gets when the user gives none.
fn default_name(path: &Path, kind: SourceKind) -> anyhow::Result<TitleName> {
    let stem = name_as_text(path.file_stem().unwrap_or_default());
    let name = match kind {
        SourceKind::Folder => folder_name(path)?,
        SourceKind::Manifest if GENERIC_MANIFEST_NAMES.contains(&&*stem.to_lowercase()) => {
            folder_name(&Path::new(".").join(path).with_file_name(""))?
        }
        SourceKind::Manifest | SourceKind::Video => stem,
    };
    name.parse().with_context(|| {
        format!("{} cannot name its title; rename it, or add it with --title", path.display())
    })
}

/// A folder's name as the user wrote it, even if it is a link. Only `.` and `..` are resolved.
fn folder_name(path: &Path) -> io::Result<String> {
    match path.file_name() {
        Some(_) => Ok(file_name(path)),
        None => Ok(file_name(&path.canonicalize()?)),
    }
}

fn file_name(path: &Path) -> String {
    name_as_text(path.file_name().unwrap_or_default())
}
