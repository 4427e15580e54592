//! Working out what one pushed request does to a title. No I/O, and time is an argument.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::Error;
use super::expiry::{expiring, grace, names, shape};
use super::outcome::PushOutcome;
use super::parsed::{self, Texts};
use super::state::{Scene, pushed};
use super::transition::Succession;
use super::{readiness, tracks, versions};
use crate::catalog::{
    Edit, EncoderRun, File, PushRecord, StagedManifest, Title, TitleMetadata, Track, TrackEdit,
};
use crate::manifest::{self, Entry, FilePath, Listing, Manifest};

/// Versions of one manifest that may wait, and for how many microseconds.
const MAX_STAGED: usize = 16;
const STAGED_LIFE: u64 = 300_000_000;

/// A title being changed, and the edits so far.
pub struct Desk<'a> {
    scene: Scene<'a>,
    edits: Vec<Edit>,
}

impl<'a> Desk<'a> {
    pub fn new(title: Title, texts: &'a Texts, arriving: HashSet<FilePath>, now: u64) -> Self {
        Self { scene: Scene { title, texts, arriving, now }, edits: Vec::new() }
    }

    /// Takes a file other than a manifest. Of two uploads of one name, the one begun last wins.
    pub fn put(&mut self, path: FilePath, mut file: File) -> Result<PushOutcome, Error> {
        let Some(old) = self.scene.title.files.get(&path) else {
            // A window may have slid past this segment while it was arriving.
            let slid = self.scene.title.tracks.iter().filter(|track| track.first > 0);
            let mut firsts = slid.filter_map(|track| track.segments.front());
            let is_late = firsts.any(|first| self.precedes(&first.span.path)(&path, &file));
            self.apply(Edit { files: vec![(path.clone(), file)], ..Edit::default() });
            if is_late {
                self.let_go(vec![path], self.longest_grace());
            }
            return Ok(PushOutcome::Created);
        };
        if pushed(old).stamp < pushed(&file).stamp {
            let rewritten = old.digest() != file.digest();
            file.pushed = Some(PushRecord { rewritten, ..pushed(&file) }.into());
            self.apply(Edit { files: vec![(path, file)], ..Edit::default() });
        }
        Ok(PushOutcome::Done)
    }

    /// Takes a manifest, to be served as soon as it may be.
    pub fn stage(&mut self, path: FilePath, stamp: u64, file: File) -> Result<PushOutcome, Error> {
        let known = self.scene.title.files.contains_key(&path);
        self.apply(Edit {
            staged: vec![(stamp, Some(StagedManifest { path: path.clone(), file }))],
            ..Edit::default()
        });
        // The oldest give way, but never the one that is furthest on: it may be the last word.
        let text = |(at, other): (u64, &StagedManifest)| {
            Some((at, self.scene.texts.get(&path, &other.file)?))
        };
        let versions = self.staged_at(&path).filter_map(text);
        let furthest = versions.max_by(|(_, a), (_, b)| versions::compare(a, b)).map(|(at, _)| at);
        let others = self.staged_at(&path).map(|(at, _)| at).filter(|&at| Some(at) != furthest);
        self.unstage(others.rev().skip(MAX_STAGED - 1).collect());
        Ok(if known { PushOutcome::Done } else { PushOutcome::Created })
    }

    /// A manifest goes at once. Any other file goes when none has named it for its grace.
    pub fn delete(&mut self, path: &FilePath) -> Result<PushOutcome, Error> {
        let staged: Vec<_> = self.staged_at(path).map(|(stamp, _)| stamp).collect();
        let file = self.scene.title.files.get(path);
        if file.is_none() && staged.is_empty() {
            // As the encoder wanted, whether it expired already or never came.
            return Ok(PushOutcome::Done);
        }
        let old = file.and_then(|file| self.scene.texts.get(path, file));
        self.unstage(staged);
        if let Some(old) = old {
            self.apply(Edit { removed: vec![path.clone()], ..Edit::default() });
            self.let_go(names(old).cloned().collect(), grace(old));
        } else {
            self.let_go(vec![path.clone()], self.longest_grace());
        }
        Ok(if self.scene.title.files.contains_key(path) {
            PushOutcome::Deferred
        } else {
            PushOutcome::Done
        })
    }

    /// Serves the manifests that now may be, drops what has expired, and returns the result.
    pub fn finish(mut self) -> (Title, Vec<Edit>) {
        // Oldest first, and again after each: a playlist may be what a multivariant one waits for.
        while let Some((stamp, staged, succession)) =
            self.scene.title.staged.iter().find_map(|(&stamp, staged)| {
                Some((
                    stamp,
                    staged.clone(),
                    readiness::judge(&self.scene, &staged.path, stamp, &staged.file)?,
                ))
            })
        {
            self.publish(stamp, staged, succession);
        }
        let Scene { title, now, .. } = &self.scene;
        let stale =
            title.staged.keys().copied().filter(|stamp| stamp + STAGED_LIFE < *now).collect();
        let expired =
            title.files.iter().filter(|(_, file)| file.expires().is_some_and(|at| at <= *now));
        let removed = expired.map(|(path, _)| path.clone()).collect();
        self.apply(Edit { removed, ..Edit::default() });
        self.unstage(stale);
        if !self.edits.is_empty() {
            self.describe();
        }
        (self.scene.title, self.edits)
    }

    fn publish(
        &mut self,
        stamp: u64,
        StagedManifest { path, mut file }: StagedManifest,
        succession: Succession,
    ) {
        let (scene, texts) = (&self.scene, self.scene.texts);
        let Some(new) = texts.get(&path, &file) else {
            return self.unstage(vec![stamp]);
        };
        let served = scene.title.files.get(&path);
        let old = served.and_then(|file| texts.get(&path, file));
        let ceiling = served.map_or(0, |file| pushed(file).run.ceiling.max(1));

        let entries = new.listings.iter().flat_map(|listing| &listing.entries);
        let stamps =
            entries.clone().filter_map(|entry| readiness::stamp_of(scene, entry, succession));
        let run = EncoderRun {
            floor: succession.floor,
            ceiling: stamps.clone().map(|stamp| stamp + 1).fold(ceiling, u64::max),
        };
        file.pushed = Some(PushRecord { stamp, run, ..PushRecord::default() }.into());
        // A gap must not play as whatever an earlier run left under its name.
        let removed = entries.filter(|entry| {
            readiness::stamp_of(scene, entry, succession).is_none()
                && !scene.arriving.contains(&entry.span.path)
        });
        let removed = removed
            .map(|entry| entry.span.path.clone())
            .filter(|path| {
                scene.title.files.get(path).is_some_and(|file| pushed(file).stamp < run.floor)
            })
            .collect();

        // Versions that came earlier are done with, unless they are further on in the same run.
        let is_new_run = succession.restart && served.is_some();
        let begun = if is_new_run { stamps.min().unwrap_or(stamp) } else { 0 };
        let is_ahead = |at: u64, other: &StagedManifest| {
            at >= begun
                && texts
                    .get(&path, &other.file)
                    .is_some_and(|other| versions::compare(other, new).is_gt())
        };
        let done = self
            .staged_at(&path)
            .filter(|&(at, other)| at == stamp || (at < stamp && !is_ahead(at, other)));
        let staged = done.map(|(at, _)| (at, None)).collect();

        let wanted_again = names(new).filter_map(|path| {
            Some((path, scene.title.files.get(path).filter(|file| file.expires().is_some())?))
        });
        let mut files: Vec<_> =
            wanted_again.map(|(path, file)| (path.clone(), expiring(file, None))).collect();
        files.push((path, file));
        self.apply(Edit { files, removed, staged, ..Edit::default() });

        for listing in &new.listings {
            let before = old.and_then(|old| versions::listing(old, &listing.id));
            let tracks = tracks::carry_on(
                &self.scene,
                &readiness::with_tail(&self.scene, listing, succession),
                before,
                ceiling,
                succession,
            )
            .into_iter()
            .collect();
            self.apply(Edit { tracks, ..Edit::default() });
        }
        let passed = new.listings.iter().flat_map(|listing| self.passed_over(listing, old));
        let left = old.into_iter().flat_map(names).cloned().chain(passed).collect();
        self.let_go(left, grace(new).max(old.map(grace).unwrap_or_default()));
        if versions::is_clocked(new) {
            self.drop_earlier_runs(succession.floor);
        }
    }

    /// Drops the files from before `floor` that are like one from after it. A player that goes by a
    /// clock may ask for a segment before it has come, and must not get its namesake.
    fn drop_earlier_runs(&mut self, floor: u64) {
        let named = self.named();
        let (earlier, later): (Vec<_>, Vec<_>) = (self.scene.title.files.iter())
            .filter(|(path, _)| !named.contains(path) && !manifest::is_manifest(path))
            .partition(|(_, file)| pushed(file).stamp < floor);
        let later = later.into_iter().map(|(path, _)| path);
        let shapes: HashSet<_> = later.chain(&self.scene.arriving).map(shape).collect();
        let removed = earlier
            .into_iter()
            .map(|(path, _)| path.clone())
            .filter(|path| shapes.contains(&shape(path)))
            .collect();
        self.apply(Edit { removed, ..Edit::default() });
    }

    /// Segments that a window has slid past without any served version naming them. Other files,
    /// such as a poster, stay until they are deleted.
    fn passed_over(&self, listing: &Listing, old: Option<&Manifest>) -> Vec<FilePath> {
        let before = old.and_then(|old| versions::listing(old, &listing.id)?.entries.first());
        let has_slid = |first: &&Entry| before.is_some_and(|before| before.span != first.span);
        let Some(first) = listing.entries.first().filter(has_slid) else {
            return Vec::new();
        };
        let precedes = self.precedes(&first.span.path);
        let passed = self.scene.title.files.iter().filter(|(path, file)| precedes(path, file));
        passed.map(|(path, _)| path.clone()).collect()
    }

    /// Tells the files that are like the segment `first`, but were pushed before it.
    fn precedes(&self, first: &FilePath) -> impl Fn(&FilePath, &File) -> bool + use<> {
        let since = self.scene.title.files.get(first).map_or(0, |file| pushed(file).stamp);
        let is_older = move |pushed: &PushRecord| pushed.expires.is_none() && pushed.stamp < since;
        let like = shape(first);
        move |path, file| file.pushed.as_deref().is_some_and(is_older) && shape(path) == like
    }

    /// Starts the grace of those `paths` that no manifest names, and empties tracks that none has.
    fn let_go(&mut self, mut paths: Vec<FilePath>, grace: Duration) {
        let Scene { title, now, .. } = &self.scene;
        let named = self.named();
        let is_over = |track: &&Track| {
            track.segments.back().is_some_and(|last| !named.contains(&last.span.path))
        };
        let tracks = title
            .tracks
            .iter()
            .filter(is_over)
            .map(|track| TrackEdit::new(&track.id, track.numbers().end, track.floor, []))
            .collect();

        paths.sort_unstable();
        paths.dedup();
        let expires = now.saturating_add(grace.as_micros() as u64);
        let files = paths.iter().filter(|path| !named.contains(path)).filter_map(|path| {
            let file = title.files.get(path).filter(|file| file.expires().is_none())?;
            Some((path.clone(), expiring(file, Some(expires))))
        });
        let edit = Edit { files: files.collect(), tracks, ..Edit::default() };
        self.apply(edit);
    }

    /// Brings the list of manifests to play, and the warnings, up to date.
    fn describe(&mut self) {
        let title = &self.scene.title;
        let children: HashSet<_> =
            self.served().flat_map(|(_, manifest)| &manifest.playlists).collect();
        let mut tops: Vec<_> = self.served().filter(|(path, _)| !children.contains(path)).collect();
        tops.sort_by_key(|(_, manifest)| manifest.playlists.is_empty());
        let about = TitleMetadata {
            manifests: tops.into_iter().map(|(path, _)| path.clone()).collect(),
            warnings: self
                .served()
                .flat_map(|(_, manifest)| manifest.warnings.iter().cloned())
                .collect(),
            aliases: title.about.aliases.clone(),
            recipe: None,
        };
        if about != *title.about {
            self.apply(Edit { about: Some(Arc::new(about)), ..Edit::default() });
        }
    }

    fn served(&self) -> impl Iterator<Item = (&FilePath, &'a Manifest)> {
        parsed::served(&self.scene.title)
            .filter_map(|(path, file)| Some((path, self.scene.texts.get(path, file)?)))
    }

    fn longest_grace(&self) -> Duration {
        self.served().map(|(_, manifest)| grace(manifest)).max().unwrap_or_default()
    }

    fn named(&self) -> HashSet<&'a FilePath> {
        self.served().flat_map(|(_, manifest)| names(manifest)).collect()
    }

    fn staged_at(
        &self,
        path: &FilePath,
    ) -> impl DoubleEndedIterator<Item = (u64, &StagedManifest)> {
        let staged = self.scene.title.staged.iter().filter(move |(_, staged)| staged.path == *path);
        staged.map(|(&stamp, staged)| (stamp, staged))
    }

    fn unstage(&mut self, stamps: Vec<u64>) {
        self.apply(Edit {
            staged: stamps.into_iter().map(|stamp| (stamp, None)).collect(),
            ..Edit::default()
        });
    }

    fn apply(&mut self, edit: Edit) {
        if edit != Edit::default() {
            self.scene.title.apply(edit.clone());
            self.edits.push(edit);
        }
    }
}
