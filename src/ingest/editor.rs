//! Working out what one pushed request does to a title. There is no I/O here, and the time is an
//! argument.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::expiry::{self, grace, name_pattern, referenced_files, with_expiry};
use super::outcome::PushOutcome;
use super::readiness::{self, stamp_of};
use super::state::{IngestState, push_record};
use super::transition::Transition;
use super::{parsed, tracks, versions};
use crate::catalog::{
    Edit, EncoderRun, File, PushRecord, StagedManifest, Title, TitleMetadata, TrackEdit,
};
use crate::manifest::{self, FilePath, Manifest};

/// The most versions of one manifest that may wait to be served. The version that reaches furthest
/// into the stream is always kept, and is not counted.
const MAX_STAGED_VERSIONS: usize = 15;

/// How long a manifest may stay staged before it is dropped.
const MAX_STAGED_MICROS: u64 = 300_000_000;

/// Changes a copy of a title, and collects the edits that make the same change in the catalog.
pub struct TitleEditor<'a> {
    /// The working copy of the title, to which `edits` have been applied already.
    state: IngestState<'a>,
    edits: Vec<Edit>,
}

impl<'a> TitleEditor<'a> {
    pub fn new(state: IngestState<'a>) -> Self {
        Self { state, edits: Vec::new() }
    }

    /// The title, with the changes so far.
    pub fn title(&self) -> &Title {
        &self.state.title
    }

    /// Adds a file other than a manifest. Of two uploads to one path, the one that began last wins.
    pub fn put(&mut self, path: FilePath, mut file: File) -> PushOutcome {
        let Some(old) = self.state.file(&path) else {
            let is_late = self.has_left_live_playlist(&path, &file);
            self.apply(Edit { files: vec![(path.clone(), file)], ..Edit::default() });
            if is_late {
                self.start_grace(vec![path], self.longest_grace());
            }
            return PushOutcome::Created;
        };

        let record = push_record(&file);
        if push_record(old).stamp < record.stamp {
            let rewritten = old.digest() != file.digest();
            file.pushed = Some(PushRecord { rewritten, ..record }.into());
            self.apply(Edit { files: vec![(path, file)], ..Edit::default() });
        }
        PushOutcome::Done
    }

    /// Stages a manifest. [`Self::finish`] serves it if it is ready.
    pub fn stage(&mut self, path: FilePath, stamp: u64, file: File) -> PushOutcome {
        let is_served = self.state.file(&path).is_some();
        let staged = StagedManifest { path: path.clone(), file };
        self.apply(Edit { staged: vec![(stamp, Some(staged))], ..Edit::default() });
        self.limit_staged(&path);

        if is_served { PushOutcome::Done } else { PushOutcome::Created }
    }

    /// Deletes a manifest at once. Any other file stays until no manifest names it and its grace is
    /// over.
    pub fn delete(&mut self, path: &FilePath) -> PushOutcome {
        let staged: Vec<u64> = self.staged_at(path).map(|(stamp, _)| stamp).collect();
        if self.state.file(path).is_none() && staged.is_empty() {
            // The file has expired already or never came. Either way, the encoder wants it gone.
            return PushOutcome::Done;
        }
        self.unstage(staged);

        if let Some(manifest) = self.state.served_manifest(path) {
            self.remove(vec![path.clone()]);
            let files = referenced_files(manifest).into_iter().cloned().collect();
            self.start_grace(files, grace(manifest));
        } else {
            self.start_grace(vec![path.clone()], self.longest_grace());
        }

        if self.state.file(path).is_some() { PushOutcome::Deferred } else { PushOutcome::Done }
    }

    /// Serves the manifests that are ready and drops what has expired. Returns the changed title,
    /// and the edits that lead to it.
    pub fn finish(mut self) -> (Title, Vec<Edit>) {
        while self.publish_oldest_ready() {}
        self.drop_expired();
        if !self.edits.is_empty() {
            self.update_metadata();
        }
        (self.state.title, self.edits)
    }

    /// Whether a track's window moved past this segment while it was being uploaded.
    fn has_left_live_playlist(&self, path: &FilePath, file: &File) -> bool {
        let moved = self.state.title.tracks.iter().filter(|track| track.first > 0);
        for first in moved.filter_map(|track| track.segments.front()) {
            let is_earlier = expiry::is_earlier_segment(&self.state, &first.span.path);
            if is_earlier(path, file) {
                return true;
            }
        }
        false
    }

    /// Drops the oldest staged versions of a manifest that has too many. The version that is
    /// furthest ahead is always kept, because it may be the stream's final one.
    fn limit_staged(&mut self, path: &FilePath) {
        let parsed = self.staged_at(path).filter_map(|(stamp, staged)| {
            let manifest = self.state.manifests.get(path, &staged.file)?;
            Some((stamp, manifest))
        });
        let furthest = parsed.max_by(|(_, a), (_, b)| versions::compare(a, b));
        let furthest_stamp = furthest.map(|(stamp, _)| stamp);

        let newest_first = self.staged_at(path).rev().map(|(stamp, _)| stamp);
        let others = newest_first.filter(|&stamp| Some(stamp) != furthest_stamp);
        self.unstage(others.skip(MAX_STAGED_VERSIONS).collect());
    }

    /// Serves the oldest staged manifest that is ready, and says whether there was one. Serving one
    /// can make an older one ready, as when a multivariant playlist waits for a media playlist.
    fn publish_oldest_ready(&mut self) -> bool {
        let ready = self.state.title.staged.iter().find_map(|(&stamp, staged)| {
            let transition = readiness::ready_to_serve(&self.state, stamp, staged)?;
            Some((stamp, staged.clone(), transition))
        });
        let Some((stamp, staged, transition)) = ready else {
            return false;
        };
        self.publish(stamp, staged, transition);
        true
    }

    /// Serves a staged manifest, updates its tracks, and starts the grace of what it has dropped.
    fn publish(&mut self, stamp: u64, staged: StagedManifest, transition: Transition) {
        let StagedManifest { path, mut file } = staged;
        let Some(new) = self.state.manifests.get(&path, &file) else {
            self.unstage(vec![stamp]);
            return;
        };
        let served = self.state.file(&path);
        let old = self.state.served_manifest(&path);
        // A file that was added and not pushed has the stamp 0. A ceiling of at least 1 counts such
        // files as listed already. With no served version, nothing has been listed.
        let old_ceiling = served.map_or(0, |file| push_record(file).run.ceiling.max(1));

        let segment_stamps: Vec<u64> = versions::entries(new)
            .filter_map(|entry| stamp_of(&self.state, entry, transition))
            .collect();
        let ceiling = segment_stamps.iter().map(|stamp| stamp + 1).fold(old_ceiling, u64::max);
        let run = EncoderRun { floor: transition.floor, ceiling };
        file.pushed = Some(PushRecord { stamp, run, ..PushRecord::default() }.into());

        // Unless the encoder has restarted, every staged version is from this run.
        let run_start = if transition.restart && served.is_some() {
            segment_stamps.iter().copied().min().unwrap_or(stamp)
        } else {
            0
        };
        let superseded = self.superseded_versions(&path, stamp, new, run_start);
        let staged = superseded.into_iter().map(|stamp| (stamp, None)).collect();
        let removed = self.stale_files_in_gaps(new, transition);
        let mut files = self.cancel_expiry(new);
        files.push((path, file));
        self.apply(Edit { files, removed, staged, ..Edit::default() });

        for listing in &new.listings {
            let before = old.and_then(|old| versions::listing(old, &listing.id));
            let after = readiness::with_tail(&self.state, listing, transition);
            if let Some(edit) =
                tracks::next_edit(&self.state, &after, before, old_ceiling, transition)
            {
                self.apply(Edit { tracks: vec![edit], ..Edit::default() });
            }
        }

        self.expire_dropped_files(new, old);
        if versions::names_segments_by_clock(new) {
            self.drop_earlier_runs(transition.floor);
        }
    }

    /// The stamps of the staged versions at `path` that serving `new` makes useless: its own
    /// `stamp`, and every earlier one. An earlier version is spared if it is ahead of `new` and in
    /// the same run, which began at the stamp `run_start`.
    fn superseded_versions(
        &self,
        path: &FilePath,
        stamp: u64,
        new: &Manifest,
        run_start: u64,
    ) -> Vec<u64> {
        let mut superseded = Vec::new();
        for (other_stamp, other) in self.staged_at(path) {
            let parsed = self.state.manifests.get(path, &other.file);
            let is_ahead = parsed.is_some_and(|other| versions::compare(other, new).is_gt());
            let is_spared = is_ahead && other_stamp >= run_start;
            if other_stamp == stamp || (other_stamp < stamp && !is_spared) {
                superseded.push(other_stamp);
            }
        }
        superseded
    }

    /// The files that an earlier run left under the names of segments that `new` lacks. They must
    /// go, or a player would get old video in place of a gap.
    fn stale_files_in_gaps(&self, new: &Manifest, transition: Transition) -> Vec<FilePath> {
        let mut stale = Vec::new();
        for entry in versions::entries(new) {
            let path = &entry.span.path;
            let file = self.state.file(path);
            let is_stale = file.is_some_and(|file| push_record(file).stamp < transition.floor);
            if is_stale && !self.state.is_arriving(path) {
                stale.push(path.clone());
            }
        }
        stale
    }

    /// The expiring files that `new` names again, each with its expiry taken off.
    fn cancel_expiry(&self, new: &Manifest) -> Vec<(FilePath, File)> {
        let mut files = Vec::new();
        for path in referenced_files(new) {
            if let Some(file) = self.state.file(path)
                && file.expires().is_some()
            {
                files.push((path.clone(), with_expiry(file, None)));
            }
        }
        files
    }

    /// Starts the grace of the files that are no longer needed now that `new` has replaced `old`.
    fn expire_dropped_files(&mut self, new: &Manifest, old: Option<&Manifest>) {
        let mut paths = Vec::new();
        let mut longest_grace = grace(new);
        if let Some(old) = old {
            paths.extend(referenced_files(old).into_iter().cloned());
            longest_grace = longest_grace.max(grace(old));
        }
        for listing in &new.listings {
            paths.extend(expiry::behind_window(&self.state, listing, old));
        }
        self.start_grace(paths, longest_grace);
    }

    /// Removes the unlisted files from before the stamp `floor` that have the name pattern of a file
    /// of this run. A player that names segments by the clock may ask for one before it has come,
    /// and must not get an earlier run's segment of that name.
    fn drop_earlier_runs(&mut self, floor: u64) {
        let referenced = self.referenced();
        let mut current_patterns: HashSet<_> =
            self.state.arriving.iter().map(name_pattern).collect();
        let mut earlier = Vec::new();
        for (path, file) in &self.state.title.files {
            if referenced.contains(path) || manifest::is_manifest(path) {
                continue;
            }
            if push_record(file).stamp < floor {
                earlier.push(path.clone());
            } else {
                current_patterns.insert(name_pattern(path));
            }
        }

        earlier.retain(|path| current_patterns.contains(&name_pattern(path)));
        self.remove(earlier);
    }

    /// Sets those `paths` that no served manifest names to expire after `grace`. Also empties each
    /// track whose last segment no served manifest names.
    fn start_grace(&mut self, mut paths: Vec<FilePath>, grace: Duration) {
        let referenced = self.referenced();

        let mut tracks = Vec::new();
        for track in &self.state.title.tracks {
            if track.segments.back().is_some_and(|last| !referenced.contains(&last.span.path)) {
                tracks.push(TrackEdit::new(&track.id, track.numbers().end, track.floor, []));
            }
        }

        paths.sort_unstable();
        paths.dedup();
        let expires = self.state.now.saturating_add(grace.as_micros() as u64);
        let mut files = Vec::new();
        for path in paths {
            if !referenced.contains(&path)
                && let Some(file) = self.state.file(&path)
                && file.expires().is_none()
            {
                files.push((path, with_expiry(file, Some(expires))));
            }
        }

        self.apply(Edit { files, tracks, ..Edit::default() });
    }

    /// Removes the files whose grace is over, and the manifests that have been staged too long.
    fn drop_expired(&mut self) {
        let now = self.state.now;

        let mut expired = Vec::new();
        for (path, file) in &self.state.title.files {
            if file.expires().is_some_and(|expires| expires <= now) {
                expired.push(path.clone());
            }
        }
        self.remove(expired);

        let stamps = self.state.title.staged.keys().copied();
        let too_old = stamps.filter(|stamp| stamp + MAX_STAGED_MICROS < now).collect();
        self.unstage(too_old);
    }

    /// Brings the title's list of manifests to play, and its warnings, up to date.
    fn update_metadata(&mut self) {
        let mut children = HashSet::new();
        let mut warnings = Vec::new();
        for (_, manifest) in self.served() {
            children.extend(&manifest.playlists);
            warnings.extend(manifest.warnings.iter().cloned());
        }

        let mut top_level: Vec<_> =
            self.served().filter(|(path, _)| !children.contains(path)).collect();
        // Multivariant playlists come first.
        top_level.sort_by_key(|(_, manifest)| manifest.playlists.is_empty());

        let about = TitleMetadata {
            manifests: top_level.into_iter().map(|(path, _)| path.clone()).collect(),
            warnings,
            aliases: self.state.title.about.aliases.clone(),
            recipe: None,
            segment_ms: self.shortest_segment_ms(),
        };
        if about != *self.state.title.about {
            self.apply(Edit { about: Some(Arc::new(about)), ..Edit::default() });
        }
    }

    /// The value of [`TitleMetadata::segment_ms`].
    fn shortest_segment_ms(&self) -> Option<u32> {
        let is_pushed = |path| self.state.file(path).is_some_and(|file| file.pushed.is_some());
        let pushed = self.served().filter(|(path, _)| is_pushed(*path));
        let shortest = pushed.filter_map(|(_, manifest)| manifest.segment_duration).min()?;
        Some(u32::try_from(shortest.as_millis()).unwrap_or(u32::MAX))
    }

    /// The manifests that the title serves, parsed.
    fn served(&self) -> impl Iterator<Item = (&FilePath, &'a Manifest)> {
        parsed::served(&self.state.title)
            .filter_map(|(path, file)| Some((path, self.state.manifests.get(path, file)?)))
    }

    /// The longest grace of any served manifest.
    fn longest_grace(&self) -> Duration {
        self.served().map(|(_, manifest)| grace(manifest)).max().unwrap_or_default()
    }

    /// The files that any served manifest refers to, other than playlists.
    fn referenced(&self) -> HashSet<&'a FilePath> {
        self.served().flat_map(|(_, manifest)| referenced_files(manifest)).collect()
    }

    /// The staged versions of the manifest at `path` with their stamps, oldest first.
    fn staged_at(
        &self,
        path: &FilePath,
    ) -> impl DoubleEndedIterator<Item = (u64, &StagedManifest)> {
        let all = self.state.title.staged.iter().map(|(&stamp, staged)| (stamp, staged));
        all.filter(move |(_, staged)| staged.path == *path)
    }

    fn unstage(&mut self, stamps: Vec<u64>) {
        let staged = stamps.into_iter().map(|stamp| (stamp, None)).collect();
        self.apply(Edit { staged, ..Edit::default() });
    }

    fn remove(&mut self, removed: Vec<FilePath>) {
        self.apply(Edit { removed, ..Edit::default() });
    }

    /// Applies an edit to the copy of the title and records it, unless it is empty.
    fn apply(&mut self, edit: Edit) {
        if edit != Edit::default() {
            self.state.title.apply(edit.clone());
            self.edits.push(edit);
        }
    }
}
