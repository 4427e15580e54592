//! Working out what one pushed request does to a title. No I/O, and time is an argument.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::Error;
use super::expiry::{grace, name_pattern, referenced_files, with_expiry};
use super::outcome::PushOutcome;
use super::parsed::{self, ParsedManifests};
use super::state::{IngestState, push_record};
use super::transition::Transition;
use super::{readiness, tracks, versions};
use crate::catalog::{
    Edit, EncoderRun, File, PushRecord, StagedManifest, Title, TitleMetadata, Track, TrackEdit,
};
use crate::manifest::{self, Entry, FilePath, Listing, Manifest};

/// Versions of one manifest that may wait, and for how many microseconds.
const MAX_STAGED: usize = 16;
const MAX_STAGED_MICROS: u64 = 300_000_000;

/// A title being changed, and the edits so far.
pub struct TitleEditor<'a> {
    state: IngestState<'a>,
    edits: Vec<Edit>,
}

impl<'a> TitleEditor<'a> {
    pub fn new(
        title: Title,
        manifests: &'a ParsedManifests,
        arriving: HashSet<FilePath>,
        now: u64,
    ) -> Self {
        Self { state: IngestState { title, manifests, arriving, now }, edits: Vec::new() }
    }

    /// Takes a file other than a manifest. Of two uploads of one name, the one begun last wins.
    pub fn put(&mut self, path: FilePath, mut file: File) -> Result<PushOutcome, Error> {
        let Some(old) = self.state.title.files.get(&path) else {
            // A window may have slid past this segment while it was arriving.
            let slid = self.state.title.tracks.iter().filter(|track| track.first > 0);
            let mut firsts = slid.filter_map(|track| track.segments.front());
            let is_late = firsts.any(|first| self.precedes(&first.span.path)(&path, &file));
            self.apply(Edit { files: vec![(path.clone(), file)], ..Edit::default() });
            if is_late {
                self.start_grace(vec![path], self.longest_grace());
            }
            return Ok(PushOutcome::Created);
        };
        if push_record(old).stamp < push_record(&file).stamp {
            let rewritten = old.digest() != file.digest();
            file.pushed = Some(PushRecord { rewritten, ..push_record(&file) }.into());
            self.apply(Edit { files: vec![(path, file)], ..Edit::default() });
        }
        Ok(PushOutcome::Done)
    }

    /// Takes a manifest, to be served as soon as it may be.
    pub fn stage(&mut self, path: FilePath, stamp: u64, file: File) -> Result<PushOutcome, Error> {
        let known = self.state.title.files.contains_key(&path);
        self.apply(Edit {
            staged: vec![(stamp, Some(StagedManifest { path: path.clone(), file }))],
            ..Edit::default()
        });
        // The oldest give way, but never the one that is furthest on: it may be the last word.
        let text = |(at, other): (u64, &StagedManifest)| {
            Some((at, self.state.manifests.get(&path, &other.file)?))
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
        let file = self.state.title.files.get(path);
        if file.is_none() && staged.is_empty() {
            // As the encoder wanted, whether it expired already or never came.
            return Ok(PushOutcome::Done);
        }
        let old = file.and_then(|file| self.state.manifests.get(path, file));
        self.unstage(staged);
        if let Some(old) = old {
            self.apply(Edit { removed: vec![path.clone()], ..Edit::default() });
            self.start_grace(referenced_files(old).cloned().collect(), grace(old));
        } else {
            self.start_grace(vec![path.clone()], self.longest_grace());
        }
        Ok(if self.state.title.files.contains_key(path) {
            PushOutcome::Deferred
        } else {
            PushOutcome::Done
        })
    }

    /// Serves the manifests that now may be, drops what has expired, and returns the result.
    pub fn finish(mut self) -> (Title, Vec<Edit>) {
        // Oldest first, and again after each: a playlist may be what a multivariant one waits for.
        while let Some((stamp, staged, transition)) =
            self.state.title.staged.iter().find_map(|(&stamp, staged)| {
                Some((
                    stamp,
                    staged.clone(),
                    readiness::ready_to_serve(&self.state, &staged.path, stamp, &staged.file)?,
                ))
            })
        {
            self.publish(stamp, staged, transition);
        }
        let IngestState { title, now, .. } = &self.state;
        let stale =
            title.staged.keys().copied().filter(|stamp| stamp + MAX_STAGED_MICROS < *now).collect();
        let expired =
            title.files.iter().filter(|(_, file)| file.expires().is_some_and(|at| at <= *now));
        let removed = expired.map(|(path, _)| path.clone()).collect();
        self.apply(Edit { removed, ..Edit::default() });
        self.unstage(stale);
        if !self.edits.is_empty() {
            self.update_metadata();
        }
        (self.state.title, self.edits)
    }

    fn publish(
        &mut self,
        stamp: u64,
        StagedManifest { path, mut file }: StagedManifest,
        transition: Transition,
    ) {
        let (state, manifests) = (&self.state, self.state.manifests);
        let Some(new) = manifests.get(&path, &file) else {
            return self.unstage(vec![stamp]);
        };
        let served = state.title.files.get(&path);
        let old = served.and_then(|file| manifests.get(&path, file));
        let ceiling = served.map_or(0, |file| push_record(file).run.ceiling.max(1));

        let entries = new.listings.iter().flat_map(|listing| &listing.entries);
        let stamps =
            entries.clone().filter_map(|entry| readiness::stamp_of(state, entry, transition));
        let run = EncoderRun {
            floor: transition.floor,
            ceiling: stamps.clone().map(|stamp| stamp + 1).fold(ceiling, u64::max),
        };
        file.pushed = Some(PushRecord { stamp, run, ..PushRecord::default() }.into());
        // A gap must not play as whatever an earlier run left under its name.
        let removed = entries.filter(|entry| {
            readiness::stamp_of(state, entry, transition).is_none()
                && !state.arriving.contains(&entry.span.path)
        });
        let removed = removed
            .map(|entry| entry.span.path.clone())
            .filter(|path| {
                state.title.files.get(path).is_some_and(|file| push_record(file).stamp < run.floor)
            })
            .collect();

        // Versions that came earlier are done with, unless they are further on in the same run.
        let is_new_run = transition.restart && served.is_some();
        let begun = if is_new_run { stamps.min().unwrap_or(stamp) } else { 0 };
        let is_ahead = |at: u64, other: &StagedManifest| {
            at >= begun
                && manifests
                    .get(&path, &other.file)
                    .is_some_and(|other| versions::compare(other, new).is_gt())
        };
        let done = self
            .staged_at(&path)
            .filter(|&(at, other)| at == stamp || (at < stamp && !is_ahead(at, other)));
        let staged = done.map(|(at, _)| (at, None)).collect();

        let wanted_again = referenced_files(new).filter_map(|path| {
            Some((path, state.title.files.get(path).filter(|file| file.expires().is_some())?))
        });
        let mut files: Vec<_> =
            wanted_again.map(|(path, file)| (path.clone(), with_expiry(file, None))).collect();
        files.push((path, file));
        self.apply(Edit { files, removed, staged, ..Edit::default() });

        for listing in &new.listings {
            let before = old.and_then(|old| versions::listing(old, &listing.id));
            let tracks = tracks::next_edit(
                &self.state,
                &readiness::with_tail(&self.state, listing, transition),
                before,
                ceiling,
                transition,
            )
            .into_iter()
            .collect();
            self.apply(Edit { tracks, ..Edit::default() });
        }
        let passed = new.listings.iter().flat_map(|listing| self.passed_over(listing, old));
        let left = old.into_iter().flat_map(referenced_files).cloned().chain(passed).collect();
        self.start_grace(left, grace(new).max(old.map(grace).unwrap_or_default()));
        if versions::names_segments_by_clock(new) {
            self.drop_earlier_runs(transition.floor);
        }
    }

    /// Drops the files from before `floor` that are like one from after it. A player that goes by a
    /// clock may ask for a segment before it has come, and must not get its namesake.
    fn drop_earlier_runs(&mut self, floor: u64) {
        let named = self.named();
        let (earlier, later): (Vec<_>, Vec<_>) = (self.state.title.files.iter())
            .filter(|(path, _)| !named.contains(path) && !manifest::is_manifest(path))
            .partition(|(_, file)| push_record(file).stamp < floor);
        let later = later.into_iter().map(|(path, _)| path);
        let shapes: HashSet<_> = later.chain(&self.state.arriving).map(name_pattern).collect();
        let removed = earlier
            .into_iter()
            .map(|(path, _)| path.clone())
            .filter(|path| shapes.contains(&name_pattern(path)))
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
        let passed = self.state.title.files.iter().filter(|(path, file)| precedes(path, file));
        passed.map(|(path, _)| path.clone()).collect()
    }

    /// Tells the files that are like the segment `first`, but were pushed before it.
    fn precedes(&self, first: &FilePath) -> impl Fn(&FilePath, &File) -> bool + use<> {
        let since = self.state.title.files.get(first).map_or(0, |file| push_record(file).stamp);
        let is_older = move |push_record: &PushRecord| {
            push_record.expires.is_none() && push_record.stamp < since
        };
        let like = name_pattern(first);
        move |path, file| file.pushed.as_deref().is_some_and(is_older) && name_pattern(path) == like
    }

    /// Starts the grace of those `paths` that no manifest names, and empties tracks that none has.
    fn start_grace(&mut self, mut paths: Vec<FilePath>, grace: Duration) {
        let IngestState { title, now, .. } = &self.state;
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
            Some((path.clone(), with_expiry(file, Some(expires))))
        });
        let edit = Edit { files: files.collect(), tracks, ..Edit::default() };
        self.apply(edit);
    }

    /// Brings the list of manifests to play, and the warnings, up to date.
    fn update_metadata(&mut self) {
        let title = &self.state.title;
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
        parsed::served(&self.state.title)
            .filter_map(|(path, file)| Some((path, self.state.manifests.get(path, file)?)))
    }

    fn longest_grace(&self) -> Duration {
        self.served().map(|(_, manifest)| grace(manifest)).max().unwrap_or_default()
    }

    fn named(&self) -> HashSet<&'a FilePath> {
        self.served().flat_map(|(_, manifest)| referenced_files(manifest)).collect()
    }

    fn staged_at(
        &self,
        path: &FilePath,
    ) -> impl DoubleEndedIterator<Item = (u64, &StagedManifest)> {
        let staged = self.state.title.staged.iter().filter(move |(_, staged)| staged.path == *path);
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
            self.state.title.apply(edit.clone());
            self.edits.push(edit);
        }
    }
}
