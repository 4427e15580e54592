//! The JSON files that a manifest links to and that name more files: the asset list of an HLS
//! interstitial, and a content steering manifest.

use serde::Deserialize;

use super::diagnostic::Diagnostic;
use super::outline::{Link, LinkKind, Outline, Reference, Role};
use super::usage::{self, TitleUsage};
use super::{limits, text};

/// The fields that hold URLs, in either kind of file.
#[derive(Deserialize)]
struct Document {
    /// What an interstitial plays, in order.
    #[serde(rename = "ASSETS", default)]
    assets: Vec<Asset>,
    /// The steering manifest that a player loads next.
    #[serde(rename = "RELOAD-URI")]
    reload_uri: Option<String>,
}

/// One entry of an asset list.
#[derive(Deserialize)]
struct Asset {
    #[serde(rename = "URI")]
    uri: String,
}

/// Reads the URLs in the file. JSON that cannot be read gives only a warning, because a player
/// carries on without it.
pub fn read(bytes: &[u8], usage: &mut TitleUsage) -> Result<Outline, Diagnostic> {
    usage.add_track()?;
    usage.add_text_bytes(bytes.len() as u64)?;
    let json = match text::decode_utf16(bytes) {
        Some(json) => json.into(),
        None => text::decode(bytes),
    };

    let mut outline = Outline::default();
    let document: Document = match serde_json::from_str(text::trim(&json)) {
        Ok(document) => document,
        Err(error) => {
            outline.warnings.push(Diagnostic::without_line(format!(
                "its JSON cannot be read, so the files that it names are not looked for: {}; \
                 correct it",
                text::excerpt(&error.to_string())
            )));
            return Ok(outline);
        }
    };
    usage::check_playlist_count(document.assets.len())?;

    let mut asset_lines = lines_of_key(&json, "\"URI\"");
    for asset in document.assets {
        let reference = counted_reference(asset.uri, asset_lines.next(), usage)?;
        outline.playlists.push((Role::Extra, reference));
    }
    if let Some(url) = document.reload_uri {
        let line = lines_of_key(&json, "\"RELOAD-URI\"").next();
        let reference = counted_reference(url, line, usage)?;
        outline.links.push(Link { kind: LinkKind::Json, reference });
    }
    Ok(outline)
}

/// The line of each occurrence of `key`. The JSON parser does not keep the positions of values.
fn lines_of_key(json: &str, key: &str) -> impl Iterator<Item = u32> {
    text::lines(json.as_bytes()).flat_map(move |line| {
        let occurrences = text::decode(line.content).matches(key).count();
        std::iter::repeat_n(line.number, occurrences)
    })
}

fn counted_reference(
    url: String,
    line: Option<u32>,
    usage: &mut TitleUsage,
) -> Result<Reference, Diagnostic> {
    let line = line.unwrap_or(1);
    limits::check_url_length(url.len(), line)?;
    usage.add_urls(1, url.len())?;
    Ok(Reference { url: url.trim().to_owned(), range: None, line })
}
