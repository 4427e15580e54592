//! Parsing a pushed manifest in the light of the files that its title has.

use super::absolute;
use super::parsed::{AbsoluteUrls, ParsedManifest};
use super::state::IngestState;
use crate::manifest::{self, FilePath};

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
    Ok(ParsedManifest { manifest, absolute })
}
