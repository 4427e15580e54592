//! Finding manifests that name the title's own files by absolute URLs. A player does not put a
//! signed link's token in such a URL.

use std::sync::Arc;

use super::Origin;
use crate::catalog::{File, Title, offload};
use crate::manifest::outline::Reference;
use crate::manifest::{FilePath, Outline, is_manifest, is_relative, percent_decode};
use crate::read;

/// The most manifests of one title that are examined.
const MAX_MANIFESTS: usize = 64;

/// The largest manifest that is examined.
const MAX_EXAMINED_BYTES: u64 = 4 << 20;

/// A URL that leads to one of a title's files, but does not depend on its manifest's URL.
#[derive(Clone)]
pub struct AbsoluteUrl {
    pub manifest: FilePath,
    pub url: String,
}

impl Origin {
    /// The first URL in the manifests of `title` that is absolute or starts with `/`, and that
    /// seems to name one of its own files.
    pub async fn find_absolute_url(
        &self,
        title: &Arc<Title>,
    ) -> Result<Option<AbsoluteUrl>, read::Error> {
        let is_examined = |(path, file): &(&FilePath, &File)| {
            is_manifest(path) && (1..=MAX_EXAMINED_BYTES).contains(&file.size())
        };
        for (path, file) in title.files.iter().filter(is_examined).take(MAX_MANIFESTS) {
            let bytes = self.reader.read_range(title, path, file, 0..file.size()).await?;
            let (title, manifest) = (title.clone(), path.clone());
            let found = offload(usize::MAX, move || first_in(&title, manifest, &bytes)).await;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }
}

fn first_in(title: &Title, manifest: FilePath, bytes: &[u8]) -> Option<AbsoluteUrl> {
    let outline = Outline::read(bytes, "", &Default::default()).ok()?;
    let found = references(&outline).find(|it| names_own_file(title, &manifest, &it.url))?;
    Some(AbsoluteUrl { url: found.url.clone(), manifest })
}

fn references(outline: &Outline) -> impl Iterator<Item = &Reference> {
    let items = outline.sequences.iter().flat_map(|sequence| &sequence.items);
    let segments = items.flat_map(|item| item.init.as_deref().into_iter().chain([&item.media]));
    let playlists = outline.playlists.iter().map(|(_, playlist)| playlist);
    let others = outline.assets.iter().chain(&outline.patterns).chain(&outline.locations);
    playlists.chain(segments).chain(others)
}

/// Whether `url` is not relative, and goes through the title's route or ends in a path of the title.
fn names_own_file(title: &Title, manifest: &FilePath, url: &str) -> bool {
    if is_relative(url) {
        return false;
    }
    let location = percent_decode(url.split(['?', '#']).next().unwrap_or_default());
    if location.contains(&format!("/media/{}/", title.name)) {
        return true;
    }

    let folder = manifest.as_str().rsplit_once('/').map_or("", |(folder, _)| folder);
    location.match_indices('/').any(|(slash, _)| {
        let ending = &location[slash + 1..];
        title.file(ending).is_some() || title.file(&format!("{folder}/{ending}")).is_some()
    })
}
