//! Reading a title from this machine, for `add` and for `serve PATH`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use super::output::{self, count};
use super::progress::metered;
use crate::api::TitleInfo;
use crate::catalog::{TitleName, offload};
use crate::package::video::{self, Packaged, Video};
use crate::package::{self, Package, is_hidden, name_as_text};
use crate::write::ProgressMeter;

/// One title on this machine.
pub struct TitleSource {
    pub name: TitleName,
    pub path: PathBuf,
    pub kind: SourceKind,
}

/// What a title's path leads to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SourceKind {
    /// A folder with a manifest at its top. All its files belong to the title.
    Folder,
    /// A manifest. Only the files that it refers to belong to the title.
    Manifest,
    /// A video file, which has to be packaged.
    Video,
}

/// A title that is ready to add.
pub struct Ready {
    pub package: Package,
    /// The folder that a video was packaged into. Hold it until the title has been added.
    ///
    /// It is not a part of the package, because other threads may still hold the package when the
    /// process ends, and the folder would then never be deleted.
    pub scratch: Option<TempDir>,
}

impl TitleSource {
    /// Refuses a data folder that would be served as a part of this title, since it has the token.
    pub fn refuse_data_folder_inside(&self, data: &Path) -> anyhow::Result<()> {
        if self.kind == SourceKind::Folder
            && let Ok(inside) = resolve_links(data)?.strip_prefix(self.path.canonicalize()?)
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

    /// Reads the manifests and checks them against the files. A video file is packaged first.
    ///
    /// Returns `None` for a video file that need not be packaged, because the `stored` title of this
    /// name was made from the same file and options, and has lost no pieces.
    pub async fn read(
        &self,
        options: &video::Options,
        stored: Option<&TitleInfo>,
    ) -> anyhow::Result<Option<Ready>> {
        let ready = match self.kind {
            SourceKind::Folder => open(&self.path, Package::from_folder).await.map(Some),
            SourceKind::Manifest => open(&self.path, Package::from_manifest).await.map(Some),
            SourceKind::Video => {
                let meter = Arc::default();
                let packaged = self.package_video(options, stored, &meter);
                metered(self.name.as_str(), &meter, packaged).await
            }
        };
        let ready = ready.with_context(|| self.path.display().to_string())?;
        if let Some(ready) = &ready {
            self.report_warnings(&ready.package);
        }
        Ok(ready)
    }

    async fn package_video(
        &self,
        options: &video::Options,
        stored: Option<&TitleInfo>,
        meter: &Arc<ProgressMeter>,
    ) -> anyhow::Result<Option<Ready>> {
        let video = Video { path: &self.path, options };
        let recipe = video.recipe(meter).await?;
        if stored.is_some_and(|title| title.survives >= 0 && title.recipe.as_ref() == Some(&recipe))
        {
            return Ok(None);
        }

        output::note(&format!("{}: packaging it with ffmpeg", self.name));
        let Packaged { folder, warnings } = video.package(meter).await?;
        let mut ready = open(folder.path(), Package::from_folder).await?;
        ready.package.add_notes(warnings);
        ready.package.recipe = Some(recipe);
        ready.scratch = Some(folder);
        Ok(Some(ready))
    }

    fn report_warnings(&self, package: &Package) {
        for warning in package.warnings() {
            output::warn(&format!("{}: {warning}", self.name));
        }
        // A packaged video has a poster and thumbnails, which are meant to be there.
        if self.kind != SourceKind::Video && package.unreferenced_files() > 0 {
            let files = count(package.unreferenced_files(), "file", "files");
            output::note(&format!("{}: it includes {files} that no manifest names", self.name));
        }
    }
}

/// Runs `read` on `path` on another thread, since it blocks.
async fn open(
    path: &Path,
    read: fn(&Path) -> Result<Package, package::Error>,
) -> anyhow::Result<Ready> {
    let path = path.to_owned();
    let package = offload(usize::MAX, move || read(&path)).await?;
    Ok(Ready { package, scratch: None })
}

/// The absolute form of `path`, with links resolved in as much of it as exists.
fn resolve_links(path: &Path) -> std::io::Result<PathBuf> {
    let path = std::path::absolute(path)?;
    for ancestor in path.ancestors() {
        if let (Ok(real), Ok(rest)) = (ancestor.canonicalize(), path.strip_prefix(ancestor)) {
            return Ok(real.join(rest));
        }
    }
    Ok(path)
}
