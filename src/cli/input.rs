//! What a PATH on the command line stands for.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use tempfile::TempDir;
use tracing::Level;

use super::output::{count, printable};
use super::progress::metered;
use crate::catalog::{TitleName, offload};
use crate::manifest::is_manifest;
use crate::package::video::{self, Packaged, Video, has_video_extension};
use crate::package::{Error, Package, is_hidden, name_as_text};
use crate::write::ProgressMeter;

/// Names that packagers give to any manifest, and that so say nothing of the title.
const COMMON_NAMES: [&str; 10] = [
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

/// One title on this machine.
pub struct TitleSource {
    pub name: TitleName,
    path: PathBuf,
    kind: Kind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Folder,
    Manifest,
    Video,
}

/// A title that is ready to add.
pub struct Ready {
    pub package: Package,
    /// Where a video was packaged; hold it until the title is in. It is apart from the package,
    /// which threads may still have when the process ends.
    pub scratch: Option<TempDir>,
}

impl TitleSource {
    /// The titles at `paths`. With `title`, there must be one, and that is its name.
    pub fn discover(paths: &[PathBuf], title: Option<&TitleName>) -> anyhow::Result<Vec<Self>> {
        let mut inputs: Vec<Self> = Vec::new();
        for path in paths {
            for (path, kind) in titles_at(path).with_context(|| path.display().to_string())? {
                let name = title.cloned().map_or_else(|| natural_name(&path, kind), Ok)?;
                if let Some(twin) = inputs.iter().find(|input| input.name == name) {
                    let remedy = if title.is_some() {
                        "--title is for one title"
                    } else {
                        "rename one, or add it with --title"
                    };
                    bail!(
                        "{} and {} would both be called {:?}; {remedy}",
                        twin.path.display(),
                        path.display(),
                        name.as_str()
                    );
                }
                inputs.push(Self { name, path, kind });
            }
        }
        Ok(inputs)
    }

    /// Refuses a data folder that would be served as a part of this title, token and all.
    pub fn keep_out(&self, data: &Path) -> anyhow::Result<()> {
        if self.kind == Kind::Folder
            && let Ok(inside) = resolve(data)?.strip_prefix(self.path.canonicalize()?)
        {
            ensure!(
                is_hidden(&name_as_text(inside)),
                "the data folder {} is inside the title {}; choose another with --data",
                data.display(),
                self.path.display()
            );
        }
        Ok(())
    }

    /// Reads the manifests and checks them against the files. A video file is packaged first,
    /// unless `stored`, the recipe of the title as it stands, shows that there is nothing to do.
    pub async fn read(
        &self,
        options: &video::Options,
        stored: Option<&str>,
    ) -> anyhow::Result<Option<Ready>> {
        let ready = match self.kind {
            Kind::Folder => open(&self.path, Package::from_folder).await.map(Some),
            Kind::Manifest => open(&self.path, Package::from_manifest).await.map(Some),
            Kind::Video => {
                let meter = Arc::default();
                let packaged = self.package(options, stored, &meter);
                metered(self.name.as_str(), &meter, packaged).await
            }
        };
        let ready = ready.with_context(|| self.path.display().to_string())?;
        if let Some(Ready { package, .. }) = &ready {
            for warning in package.warnings() {
                remark(Level::WARN, &format!("{}: {warning}", self.name));
            }
            if package.unnamed() > 0 {
                let files = count(package.unnamed(), "file", "files");
                let note = format!("{}: it includes {files} that no manifest names", self.name);
                remark(Level::INFO, &note);
            }
        }
        Ok(ready)
    }

    async fn package(
        &self,
        options: &video::Options,
        stored: Option<&str>,
        meter: &Arc<ProgressMeter>,
    ) -> anyhow::Result<Option<Ready>> {
        let video = Video { path: &self.path, options };
        let recipe = video.recipe(meter).await?;
        if stored == Some(&recipe) {
            return Ok(None);
        }
        remark(Level::INFO, &format!("{}: packaging it with ffmpeg", self.name));
        let Packaged { folder, warnings } = video.package(meter).await?;
        let mut ready = open(folder.path(), Package::from_folder).await?;
        ready.package.warn(warnings);
        ready.package.recipe = Some(recipe);
        ready.scratch = Some(folder);
        Ok(Some(ready))
    }
}

async fn open(path: &Path, read: fn(&Path) -> Result<Package, Error>) -> anyhow::Result<Ready> {
    let path = path.to_owned();
    Ok(Ready { package: offload(usize::MAX, move || read(&path)).await?, scratch: None })
}

/// Says something in the log, or on standard error where there is none.
fn remark(level: Level, note: &str) {
    let note = printable(note);
    match (tracing::dispatcher::has_been_set(), level) {
        (false, Level::WARN) => eprintln!("warning: {note}"),
        (false, _) => eprintln!("note: {note}"),
        (true, Level::WARN) => tracing::warn!("{note}"),
        (true, _) => tracing::info!("{note}"),
    }
}

/// `path` without links, as far as it exists.
fn resolve(path: &Path) -> std::io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    let real = |above: &Path| Some(above.canonicalize().ok()?.join(path.strip_prefix(above).ok()?));
    Ok(path.ancestors().find_map(real).unwrap_or(path.clone()))
}

fn titles_at(path: &Path) -> anyhow::Result<Vec<(PathBuf, Kind)>> {
    let is_heights = path.to_str().is_some_and(|text| text.parse::<video::Ladder>().is_ok());
    ensure!(path.exists() || !is_heights, "there is no such file; heights follow `--ladder=`");
    let about = path.metadata()?;
    if !about.is_dir() {
        ensure!(about.is_file(), "this is not a plain file or a folder; save it to a file first");
        let kind = if names_a_manifest(path) { Kind::Manifest } else { Kind::Video };
        return Ok(vec![(path.into(), kind)]);
    }
    if has_manifest(path)? {
        return Ok(vec![(path.into(), Kind::Folder)]);
    }
    let (children, mut found, mut passed) = (children(path)?, Vec::new(), Vec::new());
    // Beside CMAF segments, an `.mp4` is their init segment.
    let is_cmaf =
        |child: &PathBuf| child.extension().is_some_and(|it| it.eq_ignore_ascii_case("m4s"));
    let has_segments = children.iter().any(is_cmaf);
    for child in children {
        if child.is_dir() {
            match has_manifest(&child) {
                Ok(true) => found.push((child, Kind::Folder)),
                Ok(false) => passed.push((child, "it has no manifest at its top".into())),
                Err(error) => passed.push((child, error.to_string())),
            }
        } else if child.is_file() && has_video_extension(&child) && !has_segments {
            found.push((child, Kind::Video));
        }
    }
    ensure!(
        !found.is_empty(),
        "there is no manifest (.m3u8 or .mpd) or video file at the top of this folder, and no \
         folder in it has a manifest; name the folder that has one"
    );
    for (folder, why) in passed {
        remark(Level::WARN, &format!("{} was left out: {why}", folder.display()));
    }
    Ok(found)
}

fn has_manifest(folder: &Path) -> std::io::Result<bool> {
    Ok(children(folder)?.iter().any(|child| names_a_manifest(child) && child.is_file()))
}

fn children(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut children =
        folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    children.retain(|child| !is_hidden(&last_part(child)));
    children.sort();
    Ok(children)
}

fn names_a_manifest(path: &Path) -> bool {
    last_part(path).parse().is_ok_and(|name| is_manifest(&name))
}

fn natural_name(path: &Path, kind: Kind) -> anyhow::Result<TitleName> {
    // `.` and `..` have no name of their own, but a link is called what the user calls it.
    let named = |path: &Path| {
        Ok::<_, std::io::Error>(if path.file_name().is_some() {
            last_part(path)
        } else {
            last_part(&path.canonicalize()?)
        })
    };
    let stem = name_as_text(path.file_stem().unwrap_or_default());
    let name = match kind {
        Kind::Folder => named(path)?,
        Kind::Manifest if COMMON_NAMES.contains(&&*stem.to_lowercase()) => {
            named(&Path::new(".").join(path).with_file_name(""))?
        }
        Kind::Manifest | Kind::Video => stem,
    };
    name.parse().with_context(|| {
        format!("{} cannot name its title; rename it, or add it with --title", path.display())
    })
}

fn last_part(path: &Path) -> String {
    name_as_text(path.file_name().unwrap_or_default())
}
