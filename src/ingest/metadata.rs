//! What a pushed title says about itself as a whole.

use std::collections::HashSet;
use std::sync::Arc;

use super::draft::Draft;
use super::recording::can_record;
use super::versions::supporting_files;
use crate::catalog::{Edit, Keep, TitleMetadata};

/// Brings the title's manifests to play, its warnings and its segment duration up to date.
pub fn update(draft: &mut Draft) {
    let state = &draft.state;
    let served: Vec<_> = state.served().collect();

    let mut children = HashSet::new();
    let mut warnings = Vec::new();
    let mut segment_durations = Vec::new();
    for (path, manifest) in &served {
        children.extend(&manifest.playlists);
        warnings.extend(manifest.warnings.iter().cloned());
        for absent in manifest.playlists.iter().filter(|child| state.file(child).is_none()) {
            warnings.push(format!(
                "{path}: the playlist `{absent}` is missing, so a player that picks it gets status \
                 404; push it, or take it out of the manifest"
            ));
        }
        let mut expired: Vec<_> = supporting_files(manifest).into_iter().collect();
        expired.retain(|it| state.file(it).is_none() && state.history.expired_stamp(it).is_some());
        expired.sort();
        for absent in expired {
            warnings.push(format!(
                "{path}: `{absent}` has expired, so the segments that need it cannot be played; \
                 push it again, and it is kept"
            ));
        }
        if draft.keep != Keep::Window && !can_record(manifest) {
            warnings.push(format!(
                "{path}: it is not kept, because a stream that is encrypted, WebM, WebVTT or one \
                 growing file cannot be recorded; push segments of MPEG-TS or CMAF"
            ));
        }
        if state.file(path).is_some_and(|file| file.pushed.is_some()) {
            segment_durations.extend(manifest.segment_duration);
        }
    }

    let is_live = served.iter().any(|(_, manifest)| manifest.live);

    let mut top_level: Vec<_> =
        served.iter().filter(|(path, _)| !children.contains(path)).collect();
    // Multivariant playlists come first.
    top_level.sort_by_key(|(_, manifest)| manifest.playlists.is_empty());

    let shortest = segment_durations.into_iter().min();
    let about = TitleMetadata {
        manifests: top_level.into_iter().map(|(path, _)| (*path).clone()).collect(),
        warnings,
        recipe: None,
        duration_ms: None,
        is_live,
        segment_ms: shortest.map(|duration| duration.as_millis().try_into().unwrap_or(u32::MAX)),
        ..TitleMetadata::clone(&state.title.about)
    };
    if about != *state.title.about {
        draft.apply(Edit { about: Some(Arc::new(about)), ..Edit::default() });
    }
}
