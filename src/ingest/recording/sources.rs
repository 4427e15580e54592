//! Finding the segments that are not recorded yet: those that a manifest lists, and those that only
//! an MPD's template names.

use std::collections::BTreeMap;

use super::append::{Appender, PushedSegment};
use crate::catalog::{Edit, Keep, RenditionHeader, Source, Track};
use crate::ingest::draft::Draft;
use crate::ingest::scanned::ScannedSegment;
use crate::ingest::state::{IngestState, push_record};
use crate::manifest::media::{Part, parts_of};
use crate::manifest::{ListedSegment, ListedTrack, Manifest, UnlistedTrack};

/// Records the new segments of the track `id`, which `listing` of `manifest` has just updated.
pub fn record_listed(draft: &mut Draft, id: &str, listing: &ListedTrack, manifest: &Manifest) {
    let state = &draft.state;
    // A finished title that is uploaded file by file needs no timeline besides its own manifests.
    let is_stream =
        manifest.live || draft.keep != Keep::Window || !state.title.recording.is_empty();
    if let Some((_, track)) = state.title.track(id)
        && is_stream
        && !manifest.has_keys
        && !is_recorded_by_template(state, listing)
    {
        draft.apply(listed_edit(state, track, listing, manifest));
    }
}

/// Records the new segments of every template that a served MPD has, or that a run has begun with.
pub fn record_unlisted(draft: &mut Draft) {
    let state = &draft.state;
    let mut sources = BTreeMap::new();
    // A restarted encoder's first segment comes before its MPD, which may not have the template.
    for RenditionHeader { id, source, .. } in state.title.recording.iter().map(|it| &it.header) {
        if let Some(source @ Source::Template { .. }) = source {
            sources.insert(id.clone(), source.clone());
        }
    }
    for track in state.served().flat_map(|(_, manifest)| &manifest.unlisted) {
        sources.extend(source_of(state, track).map(|source| (track.id.clone(), source)));
    }
    for (id, source) in sources {
        draft.apply(template_edit(&draft.state, &id, source).unwrap_or_default());
    }
}

/// Whether all the segments that `manifest` lists are of a kind that is recorded.
pub fn can_record(manifest: &Manifest) -> bool {
    let mut last_entries = manifest.listings.iter().filter_map(|listing| listing.entries.last());
    !manifest.has_keys && last_entries.all(|entry| served_extension(entry).is_some())
}

/// Whether the segments of `listing` were recorded before any manifest listed them. An MPD lists them
/// once its stream has ended, and so may an HLS playlist beside it.
fn is_recorded_by_template(state: &IngestState, listing: &ListedTrack) -> bool {
    let Some(own) = listing.entries.last().and_then(|entry| entry.init.as_ref()) else {
        return false;
    };
    state.title.recording.iter().any(|rendition| {
        matches!(&rendition.header.source, Some(Source::Template { init, init_stamp, .. })
            if *init == own.path && *init_stamp == state.record(init).stamp)
    })
}

fn listed_edit(
    state: &IngestState,
    track: &Track,
    listing: &ListedTrack,
    manifest: &Manifest,
) -> Edit {
    let source = Source::Track { floor: track.floor };
    let mut appender = Appender::new(&state.title, &track.id);
    appender.declare_target(manifest.segment_duration.unwrap_or_default());
    let next_number = appender.next_number_in(&source);

    // The track ends with the listing's entries.
    let mut segments = Vec::new();
    let numbered = track.numbers().rev().zip(track.segments.iter().rev());
    for ((number, segment), entry) in numbered.zip(listing.entries.iter().rev()) {
        if number < next_number || segment.span != entry.span {
            break;
        }
        let Some(extension) = served_extension(entry) else {
            return Edit::default();
        };
        segments.push(PushedSegment {
            number,
            micros: entry.duration.as_micros() as u64,
            file: state.title.files.get_key_value(&entry.span.path).filter(|_| !segment.gap),
            init: entry.init.as_ref().and_then(|init| state.file(&init.path)),
            extension,
            parts: Vec::new(),
            is_discontinuous: entry.is_discontinuous,
        });
    }
    segments.reverse();
    appender.append(source, segments, state.now)
}

/// The extension under which HLS serves a segment, or `None` if it cannot be recorded.
fn served_extension(entry: &ListedSegment) -> Option<&'static str> {
    // A file that grows by ranges is replaced each time, so every version of it would be kept.
    let has_range =
        entry.span.range.is_some() || entry.init.as_ref().is_some_and(|it| it.range.is_some());
    match entry.span.path.extension().unwrap_or_default().as_str() {
        _ if has_range => None,
        "webm" | "vtt" | "webvtt" => None,
        "ts" | "m2ts" | "mts" => Some("ts"),
        _ if entry.init.is_some() => Some("m4s"),
        "gap" => Some("ts"),
        other => ["aac", "mp3", "ac3", "ec3"].into_iter().find(|audio| *audio == other),
    }
}

fn source_of(state: &IngestState, track: &UnlistedTrack) -> Option<Source> {
    let init = state.file(&track.init)?;
    // An encoder uploads its init segment once for each run, before any of that run's segments.
    let init_stamp = push_record(init).stamp;
    let timing = (*state.manifests.media.timings.get(&init.digest())?)?;
    let template = track.template.clone();
    Some(Source::Template { template, init: track.init.clone(), init_stamp, timing })
}

/// `None` unless `source` is a template whose run goes on.
fn template_edit(state: &IngestState, id: &str, source: Source) -> Option<Edit> {
    let Source::Template { ref template, ref init, init_stamp, timing } = source else {
        return None;
    };
    let is_current = state.record(init).stamp == init_stamp && !state.is_arriving(init);
    let init = state.file(init).filter(|_| is_current)?;

    let appender = Appender::new(&state.title, id);
    let next_number = appender.next_number_in(&source);
    let mut new: Vec<(u64, &ScannedSegment)> = Vec::new();
    for scanned in state.manifests.media.segments.iter().filter(|it| it.stamp > init_stamp) {
        let is_stored =
            || state.file(&scanned.path).is_some_and(|it| it.digest() == scanned.digest);
        match template.number_in(scanned.path.as_str()) {
            Some(number) if number >= next_number && is_stored() => new.push((number, scanned)),
            _ => {}
        }
    }
    new.sort_by_key(|(number, _)| *number);
    new.dedup_by_key(|(number, _)| *number);

    // A segment that has overtaken the one before it waits for that one, but only until the next comes.
    let mut arriving = state.arriving.iter().filter_map(|it| template.number_in(it.as_str()));
    if let [(only, _)] = new[..]
        && arriving.any(|number| (next_number..only).contains(&number))
    {
        return None;
    }

    let segments = new.into_iter().map(|(number, scanned)| {
        let parts = parts_of(&scanned.fragments, timing);
        PushedSegment {
            number,
            micros: Part::total_micros(&parts),
            file: state.title.files.get_key_value(&scanned.path),
            init: Some(init),
            extension: "m4s",
            parts,
            is_discontinuous: false,
        }
    });
    Some(appender.append(source, segments.collect(), state.now))
}
