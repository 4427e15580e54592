//! A whole title: every manifest followed, every file checked, and each track listed once.

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};
use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::diagnostic::Diagnostic;
use super::error::Error;
use super::finder::{Files, Finder};
use super::listing::{Entry, Listing};
use super::outline::Variables;
use super::path::{FilePath, Span};
use super::presentation::{Presentation, Segment, Track};
use super::resolve::Resolver;
use super::track_id::TrackIds;
use super::usage::TitleUsage;
use super::warnings::Warnings;
use super::{hls, index, limits};

/// Assumed of a live manifest that states no segment duration and has no segment yet.
const DEFAULT_SEGMENT_DURATION: Duration = Duration::from_secs(1);

/// Reads the manifests `entries` and the playlists that they name, and checks that every segment
/// is among `files`.
pub fn survey(entries: &[FilePath], files: &dyn Files) -> Result<Presentation, Error> {
    let mut survey = Survey {
        finder: Finder::new(files),
        usage: TitleUsage::default(),
        warnings: Warnings::default(),
        visited: HashSet::new(),
        children: HashSet::new(),
        ids: TrackIds::default(),
        tracks_by_hash: HashMap::new(),
        title: Presentation::default(),
    };
    // Parents go before the playlists that import their variables, and HLS names a shared track.
    let mut ranked = BTreeSet::new();
    for entry in entries {
        let is_mpd = entry.extension().as_deref() == Some("mpd");
        let bytes = survey.load(entry).map_err(|diagnostic| diagnostic.in_file(entry))?;
        ranked.insert((is_mpd, !hls::is_multivariant(&bytes), entry));
    }
    for &(_, _, entry) in &ranked {
        if !survey.children.contains(entry) {
            survey.read_with_children(entry)?;
        }
    }
    let mut title = survey.title;
    let entries = || ranked.iter().map(|&(_, _, entry)| entry);
    let unnamed = entries().filter(|&entry| !survey.children.contains(entry));
    title.manifests = unnamed.cloned().collect();
    if let Some(entry) = entries().next().filter(|_| title.manifests.is_empty()) {
        let message = "the playlists name each other in a circle; name media playlists only";
        return Err(Diagnostic::without_line(message).in_file(entry));
    }
    title.live.sort();
    title.live.dedup_by(|a, b| a.0 == b.0);
    title.named = survey.finder.found.into_keys().collect();
    title.aliases = survey.finder.aliases.into_iter().collect();
    title.warnings = survey.warnings.finish();
    Ok(title)
}

struct Survey<'a> {
    finder: Finder<'a>,
    usage: TitleUsage,
    warnings: Warnings,
    /// Playlists, each with the parent that gave it variables, if any did.
    visited: HashSet<(FilePath, Option<FilePath>)>,
    children: HashSet<FilePath>,
    ids: TrackIds,
    /// Positions in `title.tracks`, by a hash of the segments.
    tracks_by_hash: HashMap<u64, usize>,
    title: Presentation,
}

/// A manifest that is yet to be read.
struct QueuedManifest {
    path: FilePath,
    query: String,
    imports: Rc<Variables>,
}

impl Survey<'_> {
    fn read_with_children(&mut self, entry: &FilePath) -> Result<(), Error> {
        let mut queue = VecDeque::from([QueuedManifest {
            path: entry.clone(),
            query: String::new(),
            imports: Rc::default(),
        }]);
        while let Some(queued) = queue.pop_front() {
            let children = self.read_manifest(&queued);
            queue.extend(children.map_err(|diagnostic| diagnostic.in_file(&queued.path))?);
        }
        Ok(())
    }

    /// Reads one manifest, and returns its children that are still to be read.
    fn read_manifest(
        &mut self,
        queued: &QueuedManifest,
    ) -> Result<Vec<QueuedManifest>, Diagnostic> {
        let path = &queued.path;
        let bytes = self.load(path)?;
        let resolver = Resolver {
            path,
            finder: Some(&mut self.finder),
            usage: &mut self.usage,
            warnings: &mut self.warnings,
        };
        let (manifest, child_inputs) = resolver.read(&bytes, &queued.query, &queued.imports)?;
        if manifest.live {
            let duration = manifest.segment_duration.filter(|d| !d.is_zero());
            let duration = duration.unwrap_or(DEFAULT_SEGMENT_DURATION);
            self.title.live.push((path.clone(), duration));
        }
        for listing in manifest.listings {
            self.add_track_of(path, listing)?;
        }

        let parent = (!child_inputs.variables.is_empty()).then(|| path.clone());
        let imports = Rc::new(child_inputs.variables);
        self.children.extend(manifest.playlists.iter().cloned());
        Ok((manifest.playlists.into_iter().zip(child_inputs.queries))
            .filter(|(child, _)| self.visited.insert((child.clone(), parent.clone())))
            .map(|(path, query)| QueuedManifest { path, query, imports: imports.clone() })
            .collect())
    }

    fn load(&mut self, path: &FilePath) -> Result<Vec<u8>, Diagnostic> {
        let (_, size) = (self.finder.exact(path))
            .ok_or_else(|| Diagnostic::without_line("the manifest is missing; check its name"))?;
        limits::check_manifest_size(size)?;
        self.finder.files.read(path, 0..size).map_err(|error| {
            Diagnostic::without_line(format!(
                "the manifest cannot be read: {error}; check the file and its permissions"
            ))
        })
    }

    fn add_track_of(&mut self, manifest: &FilePath, listing: Listing) -> Result<(), Diagnostic> {
        let segments = match (listing.index, listing.entries.as_slice()) {
            (_, []) => {
                let message = format!("{} has no segments, so it is not a track", listing.id);
                self.warnings.push(manifest, Diagnostic::without_line(message));
                return Ok(());
            }
            (Some(index), [file]) => self.split_by_index(file, index)?,
            _ => (listing.entries.into_iter())
                .map(|entry| Segment { span: entry.span, init: entry.init, gap: entry.gap })
                .collect(),
        };

        let tracks = &mut self.title.tracks;
        let hash = self.tracks_by_hash.hasher().hash_one(track_identity(&segments));
        let same_hash = *self.tracks_by_hash.entry(hash).or_insert(tracks.len());
        if (tracks.get(same_hash)).is_some_and(|same_hash| {
            track_identity(&same_hash.segments) == track_identity(&segments)
        }) {
            return Ok(());
        }
        let own_name = manifest.without_extension();
        let id = if self.ids.contains(&listing.id) && manifest.extension().as_deref() == Some("mpd")
        {
            self.ids.claim(&format!("{own_name}-{}", listing.id))
        } else {
            self.ids.claim(&listing.id)
        };
        tracks.push(Track { id, segments });
        Ok(())
    }

    /// The segments of a single-file Representation.
    fn split_by_index(
        &mut self,
        file: &Entry,
        index: Range<u64>,
    ) -> Result<Vec<Segment>, Diagnostic> {
        let path = &file.span.path;
        let size = self.finder.exact(path).map_or(0, |(_, size)| size);
        let mut bytes_read = 0;
        let mut read = |range: Range<u64>| {
            bytes_read += range.end - range.start;
            self.finder.files.read(path, range)
        };
        let ranges = index::segments(&mut read, size, index.clone()).map_err(|error| {
            let message = format!(
                "SegmentBase@indexRange points to byte {} of `{path}`, which {error}; copy the \
                 file again, or package the title again",
                index.start
            );
            Diagnostic::at_line(file.line, message)
        })?;
        // Many Representations can point at one large index.
        self.usage.add_text_bytes(bytes_read)?;
        self.usage.add_urls(ranges.len() as u64, 0)?;

        let span = |range| Span { path: path.clone(), range: Some(range) };
        // With no Initialization element, the file starts with its own (ISO/IEC 23009-1 §6.3.5).
        let head = 0..ranges.iter().fold(index.start, |end, r| end.min(r.start));
        let own_init = || (!head.is_empty()).then(|| Arc::new(span(head)));
        let init = file.init.clone().or_else(own_init);
        let segment = |range| Segment { span: span(range), init: init.clone(), gap: false };
        Ok(ranges.into_iter().map(segment).collect())
    }
}

/// What makes two tracks the same one. Their init segments may differ, as one per DRM system does.
fn track_identity(segments: &[Segment]) -> Vec<(&Span, bool)> {
    segments.iter().map(|s| (&s.span, s.gap)).collect()
}
