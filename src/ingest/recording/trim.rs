//! Letting the oldest segments of a recording go.

use crate::catalog::{
    Edit, Keep, Rendition, RenditionEdit, RenditionHeader, Retention, Source, TimedSegment,
    common_target_duration,
};
use crate::ingest::draft::Draft;
use crate::ingest::state::IngestState;

/// A live playlist lists at least this many target durations (RFC 8216, section 6.2.2).
const MIN_LIVE_TARGETS: u64 = 3;

/// A segment stays for as long again as its playlist is, but for no more than this many segments.
const MAX_UNLISTED: u64 = 30;

/// Takes out of each rendition what neither the encoder's window nor the title's `keep` covers.
pub fn trim(draft: &mut Draft) {
    if draft.state.title.recording.is_empty() {
        return;
    }
    let kept_micros = match draft.keep {
        Keep::Window => 0,
        Keep::Seconds(seconds) => u64::from(seconds) * 1_000_000,
        Keep::All => return,
    };
    let is_live = draft.state.served().any(|(_, manifest)| manifest.live);
    let target = common_target_duration(&draft.state.title.recording).as_micros() as u64;
    let least = if is_live { MIN_LIVE_TARGETS * target } else { 0 };

    let mut edit = Edit::default();
    for rendition in &draft.state.title.recording {
        let first_listed = first_to_list(&draft.state, rendition, kept_micros.max(least));
        let first = first_to_store(&draft.state, rendition, first_listed, draft.keep);

        for number in rendition.header.first..first {
            let Some(segment) = rendition.segment(number) else { break };
            let next_init = rendition.segment(number + 1).and_then(|next| next.init.as_ref());
            let unused_init = segment.init.as_ref().filter(|init| Some(*init) != next_init);
            edit.kept.push((segment.media.path.clone(), None));
            edit.kept.extend(unused_init.map(|init| (init.path.clone(), None)));
        }
        if (first, first_listed) != (rendition.header.first, rendition.header.first_listed) {
            let header = RenditionHeader { first, first_listed, ..rendition.header.clone() };
            edit.recording.push(RenditionEdit { header, append: Vec::new() });
        }
    }
    draft.apply(edit);
}

/// The first segment that is in the encoder's window, or that a playlist of `micros` needs.
fn first_to_list(state: &IngestState, rendition: &Rendition, micros: u64) -> u64 {
    let header = &rendition.header;
    let is_listed = |number: &u64| {
        rendition.segment(*number).is_none_or(|segment| {
            let later =
                header.next.offset.saturating_sub(segment.start.after(segment.micros).offset);
            later < micros
                || (*number >= header.source_start && is_in_window(state, header, segment))
        })
    };
    (header.first_listed..).find(is_listed).unwrap_or(header.first_listed)
}

/// The first segment that a player may still ask for. With no `keep`, the recording frees its pieces
/// when the pushed file does.
fn first_to_store(
    state: &IngestState,
    rendition: &Rendition,
    first_listed: u64,
    keep: Keep,
) -> u64 {
    let listed = rendition.numbers().end.saturating_sub(first_listed);
    let oldest =
        first_listed.saturating_sub((listed + 1).min(MAX_UNLISTED)).max(rendition.header.first);
    let stays = |number: &u64| {
        keep != Keep::Window
            || rendition.segment(*number).is_some_and(|it| is_still_pushed(state, it))
    };
    (oldest..first_listed).find(stays).unwrap_or(first_listed)
}

fn is_in_window(state: &IngestState, header: &RenditionHeader, segment: &TimedSegment) -> bool {
    match header.source {
        Some(Source::Track { .. }) => {
            state.title.track(&header.id).is_some_and(|(_, it)| segment.start.number >= it.first)
        }
        // With a template, only the encoder's deletes show its window.
        _ => segment.pushed_as.as_ref().is_some_and(|path| {
            let record = state.record(path);
            let is_leaving = record.retention == Retention::Deleted || record.expires.is_some();
            is_still_pushed(state, segment) && !is_leaving
        }),
    }
}

/// Whether the title still has the segment under the name that the encoder gave it.
fn is_still_pushed(state: &IngestState, segment: &TimedSegment) -> bool {
    let pushed = segment.pushed_as.as_ref().and_then(|path| state.file(path));
    let kept = state.title.kept.get(&segment.media.path);
    pushed.zip(kept).is_some_and(|(pushed, kept)| pushed.digest() == kept.digest())
}
