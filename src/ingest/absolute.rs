//! Finding the pushed files behind a manifest's absolute URLs.
//!
//! An encoder that is given a base URL pushes `7.ts` and lists `https://cdn.example/tv/7.ts`. One
//! URL whose end matches a pushed file shows which folder of the title the base URL stands for. The
//! other URLs under that base are then files of the title too, even before they have come.

use std::collections::HashSet;
use std::sync::Arc;

use super::parsed::{AbsoluteUrls, Bases, file_name};
use super::state::IngestState;
use super::versions::files_named_by;
use crate::manifest::outline::Reference;
use crate::manifest::{FilePath, Outline, has_variable, percent_decode};

/// The most base URLs that are recognized in one manifest.
const MAX_BASES: usize = 64;

/// Rewrites those absolute URLs of the manifest at `path` that name files of the title as relative
/// ones. `known` are the bases of the manifest's other versions.
pub fn make_relative(
    state: &IngestState,
    path: &FilePath,
    outline: &mut Outline,
    known: Bases,
) -> AbsoluteUrls {
    let folder = folder_of(path.as_str());
    let bases = find_bases(state, path, outline, known);
    let to_top_folder = "../".repeat(folder.matches('/').count());

    let mut result = AbsoluteUrls::default();
    for_each_url(outline, |reference| {
        let location = absolute_location(&reference.url)?;
        let Some((base, file)) = file_under(&bases, &location) else {
            result.unmatched_names.insert(file_name(&location).to_owned());
            return None;
        };
        result.bases.insert(base.to_owned(), bases[base].clone());
        Some(format!("{to_top_folder}{}", file.to_url_path()))
    });
    result
}

/// Adds to `bases` those that the URLs in `outline`, a version of the manifest at `path`, show.
fn find_bases(
    state: &IngestState,
    path: &FilePath,
    outline: &mut Outline,
    mut bases: Bases,
) -> Bases {
    let folder = folder_of(path.as_str());
    let mut absolute = Vec::new();
    let mut relative = Vec::new();
    for_each_url(outline, |reference| {
        match absolute_location(&reference.url) {
            Some(location) => absolute.push(location),
            None => relative.push(format!("{folder}{}", reference.url)),
        }
        None
    });
    if absolute.is_empty() {
        return bases;
    }

    // A URL that goes through this title's own route needs no file to vouch for it.
    let own_route = format!("/media/{}/", state.title.name.as_str());
    for location in &absolute {
        if let Some(start) = location.find(&own_route)
            && bases.len() < MAX_BASES
        {
            bases.insert(location[..start + own_route.len()].to_owned(), String::new());
        }
    }

    // A file that one URL names, in this version or in another, is no evidence for another URL. An
    // advertisement on another server may well be called `0.ts` too.
    let mut taken: HashSet<String> = relative.into_iter().collect();
    let staged = state.staged_at(path).map(|(_, version)| version);
    let named = files_named_by(staged.chain(state.served_manifest(path)));
    taken.extend(named.into_iter().map(FilePath::to_string));
    for location in &absolute {
        taken.extend(file_under(&bases, location).map(|(_, file)| file.to_string()));
    }

    for location in &absolute {
        if bases.len() < MAX_BASES && file_under(&bases, location).is_none() {
            bases.extend(matching_base(state, folder, location, &taken));
        }
        taken.extend(file_under(&bases, location).map(|(_, file)| file.to_string()));
    }
    bases
}

/// The base and its folder under which the longest end of `location` is a pushed file. That end is
/// looked for in the manifest's `folder`, and then in each folder above it.
fn matching_base(
    state: &IngestState,
    folder: &str,
    location: &str,
    taken: &HashSet<String>,
) -> Option<(String, String)> {
    let mut folders = vec![""];
    folders.extend(folder.match_indices('/').map(|(slash, _)| &folder[..=slash]));

    for (slash, _) in location.match_indices('/') {
        let (base, end) = location.split_at(slash + 1);
        for folder in folders.iter().rev() {
            let path = format!("{folder}{end}");
            let file = state.title.files.get(path.as_str());
            let is_current = file.is_some_and(|file| file.expires().is_none());
            if (is_current || state.arriving.contains(path.as_str())) && !taken.contains(&path) {
                return Some((base.to_owned(), (*folder).to_owned()));
            }
        }
    }
    None
}

/// The longest of `bases` that `location` is under, and the file that it then names.
fn file_under<'a>(bases: &'a Bases, location: &str) -> Option<(&'a str, FilePath)> {
    // A base sorts after every base that it starts with.
    let (base, folder) = bases.iter().rfind(|(base, _)| location.starts_with(base.as_str()))?;
    let file = format!("{folder}{}", &location[base.len()..]).parse().ok()?;
    Some((base, file))
}

/// The host and the decoded path of an HTTP URL, or the path of a URL that starts at a server's
/// root. `None` for any other URL.
fn absolute_location(url: &str) -> Option<String> {
    let url = url.split(['?', '#']).next()?;
    let is_http = |scheme: &str| matches!(&*scheme.to_ascii_lowercase(), "" | "http:" | "https:");
    let location = match url.split_once("//") {
        Some((scheme, rest)) if is_http(scheme) => rest,
        _ if url.starts_with('/') => url,
        _ => return None,
    };
    (!has_variable(location)).then(|| percent_decode(location).replace("//", "/"))
}

/// A path up to and including its last slash.
fn folder_of(path: &str) -> &str {
    path.rfind('/').map_or("", |slash| &path[..=slash])
}

/// Calls `visit` on every URL in `outline`, and replaces the URL if that returns another.
fn for_each_url(outline: &mut Outline, mut visit: impl FnMut(&Reference) -> Option<String>) {
    let mut update = |reference: &mut Reference| {
        if let Some(url) = visit(reference) {
            reference.url = url;
        }
    };

    for sequence in &mut outline.sequences {
        // Consecutive items share one init segment, and must still do so afterwards.
        let mut last_original: Option<Arc<Reference>> = None;
        let mut last_updated = None;
        for item in sequence.items.iter_mut().chain(&mut sequence.tail) {
            update(&mut item.media);
            let Some(init) = item.init.take() else {
                continue;
            };
            if !last_original.as_ref().is_some_and(|last| Arc::ptr_eq(last, &init)) {
                let mut updated = Reference::clone(&init);
                update(&mut updated);
                last_updated = Some(Arc::new(updated));
                last_original = Some(init);
            }
            item.init = last_updated.clone();
        }
    }
    for (_, playlist) in &mut outline.playlists {
        update(playlist);
    }
    let unlisted = outline.unlisted.iter_mut().flat_map(|it| [&mut it.init, &mut it.pattern]);
    for reference in outline.assets.iter_mut().chain(&mut outline.patterns).chain(unlisted) {
        update(reference);
    }
}
