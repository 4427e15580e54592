//! Checks of the live title against the record of what was pushed.
//!
//! - Every segment that a served manifest names is there, with bytes that were pushed under that
//!   name, or is a gap.
//! - No acknowledged file goes before a manifest has named it and its grace is over, unless the
//!   encoder has deleted it.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Context, ensure};
use parking_lot::Mutex;

use super::encoder::{MASTER, MPD, ManifestVersion};
use super::history::History;
use super::indexes::whole_title;
use super::push_model::PushModel;
use super::world::{JobResult, LIVE_TITLE, World, find_title, read_file};
use crate::catalog::{File, Library, Piece, Title};
use crate::origin::Origin;

/// A manifest as the origin has stored it.
pub struct StoredManifest {
    pub path: String,
    /// The version that was pushed, which has no gaps.
    pub version: ManifestVersion,
    /// The positions in the playlist of the segments that the origin has marked as gaps.
    pub gaps: BTreeSet<usize>,
}

impl World {
    /// Checks the live title in `library`, which is what a new origin would find.
    pub fn audit_pushes(&self, library: &Library) -> anyhow::Result<()> {
        let title = whole_title(library, LIVE_TITLE);
        for path in self.history.lock().pushes.files_to_keep() {
            let is_kept = title.is_some_and(|title| title.file(path).is_some());
            ensure!(is_kept, "live: {path} was acknowledged, and is gone before its time");
        }

        let Some(title) = title else { return Ok(()) };
        for segment in title.recording.iter().flat_map(|rendition| &rendition.segments) {
            let Some(pushed_as) = &segment.pushed_as else { continue };
            let file = title.kept.get(&segment.media.path);
            let hash = file.context("live: the recording lacks a file")?.pieces()[0].hash;
            let mut history = self.history.lock();
            ensure!(
                history.pushes.was_uploaded(pushed_as.as_str(), hash),
                "live: {pushed_as} is recorded wrong"
            );
            let has_init =
                segment.init.as_ref().is_none_or(|init| title.kept.contains_key(&init.path));
            ensure!(has_init, "live: the recording lacks the init segment of {pushed_as}");
            history.count("audited recording");
        }
        for manifest in self.served_manifests(title)? {
            let mut history = self.history.lock();
            audit_manifest(title, &manifest, &history.pushes)?;
            match manifest.path.as_str() {
                MASTER => history.count("audited master playlist"),
                MPD => history.count("audited MPD"),
                _ if manifest.gaps.is_empty() => history.count("audited playlist"),
                _ => history.count("audited playlist with a gap"),
            }
        }
        Ok(())
    }

    /// The manifests that `title` serves, read straight from the disks.
    pub fn served_manifests(&self, title: &Title) -> anyhow::Result<Vec<StoredManifest>> {
        let mut manifests = Vec::new();
        for (path, file) in &title.files {
            if is_manifest(path.as_str()) {
                manifests.push(self.stored_manifest(title, path.as_str(), file)?);
            }
        }
        Ok(manifests)
    }

    /// The manifests that wait to be served, read straight from the disks.
    pub fn staged_manifests(&self, title: &Title) -> anyhow::Result<Vec<StoredManifest>> {
        let staged = title.staged.values();
        staged
            .map(|staged| self.stored_manifest(title, staged.path.as_str(), &staged.file))
            .collect()
    }

    fn stored_manifest(
        &self,
        title: &Title,
        path: &str,
        file: &File,
    ) -> anyhow::Result<StoredManifest> {
        let text = self.stored_bytes(title, file);
        let text = text.with_context(|| format!("live: no disk has a good {path}"))?;
        identify(path, &text, &self.history.lock().pushes)
    }

    /// The bytes of a file, if the disks have a good copy of each of its pieces.
    fn stored_bytes(&self, title: &Title, file: &File) -> Option<Vec<u8>> {
        let disks = self.disks.lock();
        let mut bytes = Vec::new();
        for piece in file.pieces() {
            let key = piece.hash.key(title.id);
            let mut copies = disks.all.iter().filter_map(|disk| disk.objects.get(key.as_str()));
            bytes.extend_from_slice(copies.find(|copy| Piece::of(copy).hash == piece.hash)?);
        }
        Some(bytes)
    }
}

/// Reads the live title's manifests and the media that they name, as a viewer of this origin would.
/// A read may fail, but must not give wrong bytes.
pub async fn view_stream(origin: Arc<Origin>, history: Arc<Mutex<History>>) -> JobResult {
    let title = match find_title(&origin, LIVE_TITLE).await {
        Ok(Some(title)) => title,
        other => return Ok(other.map(drop)),
    };
    for (path, file) in &title.files {
        if !is_manifest(path.as_str()) {
            continue;
        }
        let text = match read_file(&origin, &title, path, file).await {
            Ok(text) => text,
            Err(error) => return Ok(Err(error.to_string())),
        };
        let manifest = identify(path.as_str(), &text, &history.lock().pushes)?;
        audit_manifest(&title, &manifest, &history.lock().pushes)?;

        let named: Vec<_> = manifest.version.media().collect();
        for path in named {
            let Some((path, file)) = title.file(path) else { continue };
            let bytes = match read_file(&origin, &title, path, file).await {
                Ok(bytes) => bytes,
                Err(error) => return Ok(Err(error.to_string())),
            };
            let is_right =
                history.lock().pushes.was_uploaded(path.as_str(), Piece::of(&bytes).hash);
            ensure!(is_right, "invariant 5: a viewer got wrong bytes for {path}");
        }
    }
    Ok(Ok(()))
}

/// Finds the pushed version that a served text is. Marking gaps is the only change allowed.
fn identify(path: &str, served_text: &[u8], model: &PushModel) -> anyhow::Result<StoredManifest> {
    let mut pushed_text = String::new();
    let mut gaps = BTreeSet::new();
    let mut position = 0;
    for line in std::str::from_utf8(served_text)?.split_inclusive('\n') {
        if line.trim_end() == "#EXT-X-GAP" {
            gaps.insert(position);
            continue;
        }
        if !line.starts_with('#') {
            position += 1;
        }
        pushed_text += line;
    }

    let version = model.version(path, &pushed_text);
    let version =
        version.with_context(|| format!("live: nobody pushed {path} as {pushed_text}"))?;
    Ok(StoredManifest { path: path.into(), version: version.clone(), gaps })
}

/// Checks that `title` has every file that a served manifest names.
fn audit_manifest(
    title: &Title,
    manifest: &StoredManifest,
    model: &PushModel,
) -> anyhow::Result<()> {
    let StoredManifest { path, version, gaps } = manifest;
    let audit_media = |named: &str| -> anyhow::Result<()> {
        let (_, file) = title
            .file(named)
            .with_context(|| format!("live: {path} names {named}, which is gone"))?;
        let was_uploaded =
            matches!(file.pieces(), [piece] if model.was_uploaded(named, piece.hash));
        ensure!(was_uploaded, "live: {named} has bytes that nobody pushed under that name");
        Ok(())
    };

    for segments in &version.renditions {
        for (position, segment) in segments.iter().enumerate() {
            // An MPD cannot mark a gap, so viewers get a 404 for a lost segment. The origin gives
            // up on a segment some time after a later one came, or at once if it has expired.
            let later = &segments[position + 1..];
            let may_be_lost = model.may_have_expired(segment)
                || later.iter().any(|later| model.has_waited_long_enough(later));
            let is_unmarked_gap = path == MPD && title.file(segment).is_none() && may_be_lost;
            if !gaps.contains(&position) && !is_unmarked_gap {
                audit_media(segment)?;
            }
        }
    }
    for init_segment in &version.init_segments {
        audit_media(init_segment)?;
    }

    for playlist in &version.playlists {
        // A master playlist waits only so long for a playlist, and a playlist is deleted at once.
        let may_be_absent = model.has_waited_long_enough(path) || model.was_deleted(playlist);
        let is_served = title.file(playlist).is_some();
        ensure!(is_served || may_be_absent, "live: {path} is served before {playlist}");
    }
    Ok(())
}

fn is_manifest(path: &str) -> bool {
    path.ends_with(".m3u8") || path == MPD
}
