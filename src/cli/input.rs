//! What a PATH on the command line stands for.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};

use super::output::{count, printable};
use crate::catalog::{TitleName, offload};
use crate::manifest::is_manifest;
use crate::write::{Package, is_hidden};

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
pub struct Input {
    pub name: TitleName,
    path: PathBuf,
    kind: Kind,
}

enum Kind {
    Folder,
    Manifest,
}

impl Input {
    /// The titles at `paths`. With `title`, there must be one, and that is its name.
    pub fn discover(paths: &[PathBuf], title: Option<&TitleName>) -> anyhow::Result<Vec<Self>> {
        let mut inputs: Vec<Self> = Vec::new();
        for path in paths {
            for (path, kind) in titles_at(path).with_context(|| path.display().to_string())? {
                let name = title
                    .cloned()
                    .map_or_else(|| natural_name(&path, &kind), Ok)?;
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

    /// Reads the manifests and checks them against the files.
    pub async fn read(&self) -> anyhow::Result<Package> {
        let (path, read) = (
            self.path.clone(),
            match self.kind {
                Kind::Folder => Package::from_folder,
                Kind::Manifest => Package::from_manifest,
            },
        );
        let package = offload(usize::MAX, move || read(&path))
            .await
            .with_context(|| self.path.display().to_string())?;
        let unnamed = (package.unnamed() > 0).then(|| {
            format!(
                "it includes {} that no manifest names",
                count(package.unnamed(), "file", "files")
            )
        });
        for (level, note) in package
            .warnings()
            .iter()
            .map(|note| ("warning", note))
            .chain(unnamed.iter().map(|note| ("note", note)))
        {
            self.remark(level, note);
        }
        Ok(package)
    }

    /// Says something about the title in the log, or on standard error where there is none.
    fn remark(&self, level: &str, note: &str) {
        let note = printable(&format!("{}: {note}", self.name));
        match (tracing::dispatcher::has_been_set(), level) {
            (false, _) => eprintln!("{level}: {note}"),
            (true, "warning") => tracing::warn!("{note}"),
            (true, _) => tracing::info!("{note}"),
        }
    }
}

fn titles_at(path: &Path) -> anyhow::Result<Vec<(PathBuf, Kind)>> {
    if !path.metadata()?.is_dir() {
        ensure!(
            names_a_manifest(path),
            "this is not a manifest (.m3u8 or .mpd), or a folder with one"
        );
        return Ok(vec![(path.into(), Kind::Manifest)]);
    }
    if has_manifest(path)? {
        return Ok(vec![(path.into(), Kind::Folder)]);
    }
    let mut found = Vec::new();
    for folder in children(path)?.into_iter().filter(|child| child.is_dir()) {
        if has_manifest(&folder).with_context(|| folder.display().to_string())? {
            found.push((folder, Kind::Folder));
        }
    }
    ensure!(
        !found.is_empty(),
        "there is no manifest (.m3u8 or .mpd) at the top of this folder, or of any folder in it"
    );
    Ok(found)
}

fn has_manifest(folder: &Path) -> std::io::Result<bool> {
    Ok(children(folder)?
        .iter()
        .any(|child| names_a_manifest(child) && child.is_file()))
}

fn children(folder: &Path) -> std::io::Result<Vec<PathBuf>> {
    let mut children = folder
        .read_dir()?
        .map(|entry| Ok(entry?.path()))
        .collect::<std::io::Result<Vec<_>>>()?;
    children.retain(|child| !is_hidden(&last_part(child)));
    children.sort();
    Ok(children)
}

fn names_a_manifest(path: &Path) -> bool {
    last_part(path).parse().is_ok_and(|name| is_manifest(&name))
}

fn natural_name(path: &Path, kind: &Kind) -> anyhow::Result<TitleName> {
    // `.` and `..` have no name of their own, but a link is called what the user calls it.
    let named = |path: &Path| {
        Ok::<_, std::io::Error>(if path.file_name().is_some() {
            last_part(path)
        } else {
            last_part(&path.canonicalize()?)
        })
    };
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let name = match kind {
        Kind::Folder => named(path)?,
        Kind::Manifest if COMMON_NAMES.contains(&&*stem.to_lowercase()) => {
            named(&Path::new(".").join(path).with_file_name(""))?
        }
        Kind::Manifest => stem.into(),
    };
    name.parse()
        .with_context(|| format!("{} cannot name its title", path.display()))
}

fn last_part(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into()
}
