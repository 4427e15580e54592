//! Serving a staged manifest, and bringing the title's tracks and files into line with it.

use super::draft::{Draft, Retirement};
use super::parsed::ParsedManifest;
use super::readiness::ready_to_serve;
use super::state::{IngestState, push_record, with_record};
use super::transition::Transition;
use super::versions::{self, compare, entries};
use super::{expiry, recording, reuse, second_encoder, segments, tracks};
use crate::catalog::{Edit, EncoderRun, PushRecord, Retention, StagedManifest};
use crate::manifest::FilePath;

/// A staged manifest that may be served now.
struct ReadyVersion<'a> {
    stamp: u64,
    staged: StagedManifest,
    new: &'a ParsedManifest,
    /// The version that is served until now.
    old: Option<&'a ParsedManifest>,
    /// The [`EncoderRun::ceiling`] of `old`, or 0 if there is no such version.
    old_ceiling: u64,
    transition: Transition,
}

/// Serves the oldest staged manifest that is ready, and says whether there was one. Serving one can
/// make an older one ready, as when a multivariant playlist waits for a media playlist.
pub fn publish_next(draft: &mut Draft) -> bool {
    let Some(version) = next_ready(&draft.state) else {
        return false;
    };
    let ReadyVersion { new, old, old_ceiling, transition, .. } = version;

    replace_served(draft, &version);
    if transition.restart
        && let Some(old) = old
    {
        reuse::carry_unnamed_files_over(draft, &version.staged.path, old, transition);
    }
    reuse::keep_named_files(draft, new, old, old_ceiling, transition);
    remove_earlier_run(draft, &version);
    update_tracks(draft, &version);

    if old.is_some_and(|old| versions::window_has_moved(old, new)) && !transition.restart {
        expiry::remove_never_named(draft, new);
    }
    true
}

fn next_ready<'a>(state: &IngestState<'a>) -> Option<ReadyVersion<'a>> {
    let ready = |(&stamp, staged): (&u64, &StagedManifest)| ready_version(state, stamp, staged);
    let oldest = state.title.staged.iter().find_map(ready)?;
    if !oldest.old.is_some_and(|old| compare(oldest.new, old).is_lt()) {
        return Some(oldest);
    }

    // Several versions of a restart may have waited. The newest takes the stream back least far.
    let newest_first = state.title.staged.iter().rev();
    newest_first.filter(|(_, staged)| staged.path == oldest.staged.path).find_map(ready)
}

fn ready_version<'a>(
    state: &IngestState<'a>,
    stamp: u64,
    staged: &StagedManifest,
) -> Option<ReadyVersion<'a>> {
    let transition = ready_to_serve(state, stamp, staged)?;
    let served = state.file(&staged.path);
    Some(ReadyVersion {
        stamp,
        staged: staged.clone(),
        new: state.manifests.get(&staged.path, &staged.file)?,
        old: state.served_manifest(&staged.path),
        // A file that was added and not pushed has the stamp 0. A ceiling of at least 1 counts such
        // files as listed already.
        old_ceiling: served.map_or(0, |file| push_record(file).run.ceiling.max(1)),
        transition,
    })
}

/// Puts the version in place of the served one, and drops the staged ones that it makes useless.
fn replace_served(draft: &mut Draft, version: &ReadyVersion) {
    let StagedManifest { path, file } = &version.staged;
    let run = run_after(&draft.state, version);
    let record = PushRecord { stamp: version.stamp, run, ..PushRecord::default() };
    let superseded = superseded_versions(&draft.state, version);
    let reason =
        if version.transition.restart { Retirement::RunEnded } else { Retirement::Continued };

    draft.retire_staged(superseded);
    draft.retire_served(path, reason);
    draft.apply(Edit {
        files: vec![(path.clone(), with_record(file, record))],
        staged: vec![(version.stamp, None)],
        ..Edit::default()
    });
}

/// What is known of the encoder's run once the version is served.
fn run_after(state: &IngestState, version: &ReadyVersion) -> EncoderRun {
    let ReadyVersion { stamp, new, old, old_ceiling, transition, .. } = *version;
    let path = &version.staged.path;

    let stamps = entries(new).filter_map(|entry| segments::stamp_of(state, entry, transition));
    let ceiling = stamps.map(|stamp| stamp + 1).fold(old_ceiling, u64::max);

    let is_ahead = old.is_some_and(|old| compare(new, old).is_gt());
    let goes_back = old.is_some_and(|old| compare(new, old).is_lt());
    let had_advanced = state.record(path).run.has_advanced;
    EncoderRun {
        floor: transition.floor,
        ceiling,
        has_advanced: !goes_back && (is_ahead || had_advanced),
        second_encoder: second_encoder::second_encoder(state, path, stamp, new),
    }
}

/// The stamps of the staged versions that were pushed before this one. A version is spared if it is
/// ahead of this one and in the same run.
fn superseded_versions(state: &IngestState, version: &ReadyVersion) -> Vec<u64> {
    let ReadyVersion { stamp, new, old, transition, .. } = *version;

    // Unless the encoder has restarted, every staged version is from this run.
    let mut run_start = 0;
    if transition.restart && old.is_some() {
        let stamps = entries(new).filter_map(|entry| segments::stamp_of(state, entry, transition));
        run_start = stamps.filter(|&stamp| stamp >= transition.floor).min().unwrap_or(stamp);
    }

    let mut superseded = Vec::new();
    for (other_stamp, other) in state.staged_at(&version.staged.path) {
        let is_spared = compare(other, new).is_gt() && other_stamp >= run_start;
        if other_stamp < stamp && !is_spared {
            superseded.push(other_stamp);
        }
    }
    superseded
}

/// Removes the files that an earlier run left under names that this run uses, or a player would get
/// old video in place of a gap. A file stays if another served manifest names it.
fn remove_earlier_run(draft: &mut Draft, version: &ReadyVersion) {
    let state = &draft.state;
    let floor = version.transition.floor;
    if floor == 0 {
        return;
    }

    let mut stale: Vec<&FilePath> = entries(version.new).map(|entry| &entry.span.path).collect();
    // A player that names segments by the clock may ask for one before it has come.
    if !version.new.templates.is_empty() {
        stale.extend(state.title.files.keys().filter(|path| version.new.has_template_for(path)));
    }
    stale.retain(|path| {
        let record = state.file(path).map(push_record);
        record.is_some_and(|record| record.stamp < floor && record.retention != Retention::Reused)
            && !state.is_arriving(path)
    });
    if stale.is_empty() {
        return;
    }

    let others = state.served().filter(|(path, _)| **path != version.staged.path);
    let named = versions::files_named_by(others.map(|(_, manifest)| manifest));
    let removed = stale.into_iter().filter(|path| !named.contains(path)).cloned().collect();
    draft.remove(removed);
}

fn update_tracks(draft: &mut Draft, version: &ReadyVersion) {
    let ReadyVersion { new, old, old_ceiling, transition, .. } = *version;
    for listing in &new.listings {
        let before = old.and_then(|old| versions::listing(old, &listing.id));
        let after = segments::with_tail(&draft.state, listing, transition);
        if let Some(edit) = tracks::next_edit(&draft.state, &after, before, old_ceiling, transition)
        {
            let id = edit.id.clone();
            draft.apply(Edit { tracks: vec![edit], ..Edit::default() });
            recording::record_listed(draft, &id, &after, new);
        }
    }
}
