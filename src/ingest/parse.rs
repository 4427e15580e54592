//! Parsing a pushed manifest in the light of the files that its title has.

use super::absolute;
use super::parsed::{AbsoluteUrls, ParsedManifest};
use super::state::IngestState;
use super::templates::{self, SegmentTemplate};
use super::versions::names_segments_by_clock;
use crate::manifest::{self, FilePath, Manifest};

/// Parses `text` as a version of the manifest at `path`.
pub fn parse(
    state: &IngestState,
    path: &FilePath,
    text: &[u8],
) -> Result<ParsedManifest, manifest::Error> {
    let known_bases = state.manifests.bases_at(path);
    let mut absolute = AbsoluteUrls::default();
    let manifest = manifest::parse_with(path, text, |outline| {
        absolute = absolute::make_relative(state, path, outline, known_bases);
    })?;

    let templates = segment_templates(state, path, text, &manifest, &absolute);
    Ok(ParsedManifest { manifest, absolute, templates })
}

/// The templates of an MPD that names its segments by the clock. Any other manifest has none.
fn segment_templates(
    state: &IngestState,
    path: &FilePath,
    text: &[u8],
    manifest: &Manifest,
    absolute: &AbsoluteUrls,
) -> Vec<SegmentTemplate> {
    if !names_segments_by_clock(manifest) {
        return Vec::new();
    }
    let rewritten = templates::media_as_init(text);
    let parsed = manifest::parse_with(path, rewritten.as_bytes(), |outline| {
        absolute::make_relative(state, path, outline, absolute.bases.clone());
    });
    SegmentTemplate::among(parsed.unwrap_or_default().assets)
}
