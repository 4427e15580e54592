//! Reads all the manifests of a title, checks the files that they name, and lists each track once.

use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::BuildHasher;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use super::diagnostic::Diagnostic;
use super::error::Error;
use super::files::Files;
use super::finder::Finder;
use super::listing::{ListedSegment, ListedTrack};
use super::outline::{LinkKind, Variables};
use super::path::{FilePath, Span};
use super::presentation::{Presentation, Segment, Track};
use super::resolve::{LinkedFile, Resolver};
use super::track_id::TrackIds;
use super::usage::TitleUsage;
use super::warnings::Warnings;
use super::{hls, index, json};

/// The segment duration assumed for a live manifest that states none and has no segment yet.
const DEFAULT_SEGMENT_DURATION: Duration = Duration::from_secs(1);

/// Reads the manifests `roots` and the playlists that they name, and checks that every segment is
/// among `files`.
pub fn survey(roots: &[FilePath], files: &dyn Files) -> Result<Presentation, Error> {
    let mut survey = Survey {
        finder: Finder::new(files),
        usage: TitleUsage::default(),
        warnings: Warnings::default(),
        queued: HashSet::new(),
        children: HashSet::new(),
        ids: TrackIds::default(),
        tracks_by_hash: HashMap::new(),
        presentation: Presentation::default(),
    };

    let roots = survey.in_reading_order(roots)?;
    for root in &roots {
        if !survey.children.contains(root) {
            survey.read_with_children(root)?;
        }
    }
    survey.finish(&roots)
}

/// The state of a title while its manifests are being read.
struct Survey<'a> {
    finder: Finder<'a>,
    usage: TitleUsage,
    warnings: Warnings,
    /// The child playlists that have been queued, so that none is read twice in the same way.
    queued: HashSet<ChildKey>,
    /// Every playlist that a playlist names.
    children: HashSet<FilePath>,
    ids: TrackIds,
    /// Positions in `presentation.tracks`, by a hash of their [`track_identity`].
    tracks_by_hash: HashMap<u64, usize>,
    presentation: Presentation,
}

/// A child playlist is read once for each parent that defines variables, because they can change
/// its URLs, and once for all the parents that define none.
#[derive(PartialEq, Eq, Hash)]
struct ChildKey {
    path: FilePath,
    parent_with_variables: Option<FilePath>,
    is_required: bool,
}

/// A manifest that is waiting to be read.
struct QueuedManifest {
    path: FilePath,
    kind: LinkKind,
    /// Whether a fault in it refuses the title. It does not if the file only matches a URL that
    /// may mean another, or is an MPD that another MPD links to.
    is_required: bool,
    /// The query of the URL under which its parent names it.
    query: String,
    /// Its parent's variables.
    imports: Rc<Variables>,
}

impl Survey<'_> {
    /// Sorts multivariant playlists first, then media playlists, then MPDs, and drops repeats.
    ///
    /// A parent must be read before the playlists that import its variables. HLS is read before
    /// DASH so that a track which both list gets its id from the playlist.
    fn in_reading_order(&mut self, roots: &[FilePath]) -> Result<Vec<FilePath>, Error> {
        let mut multivariant = HashSet::new();
        for root in roots {
            let bytes = self.finder.read_manifest(root).map_err(|error| error.in_file(root))?;
            if hls::is_multivariant(&bytes) {
                multivariant.insert(root);
            }
        }

        let mut sorted = roots.to_vec();
        // `false` sorts before `true`.
        sorted.sort_by_key(|root| (root.is_mpd(), !multivariant.contains(root), root.clone()));
        sorted.dedup();
        Ok(sorted)
    }

    /// Reads `root` and every playlist below it, breadth first.
    fn read_with_children(&mut self, root: &FilePath) -> Result<(), Error> {
        let mut queue = VecDeque::from([QueuedManifest {
            path: root.clone(),
            kind: LinkKind::Manifest,
            is_required: true,
            query: String::new(),
            imports: Rc::default(),
        }]);
        while let Some(next) = queue.pop_front() {
            match self.read_manifest(&next) {
                Ok(children) => queue.extend(children),
                Err(error) if next.is_required || self.is_over_limit() => {
                    return Err(error.in_file(&next.path));
                }
                Err(problem) => self.warnings.push(&next.path, problem),
            }
        }
        Ok(())
    }

    /// Reads one manifest, and returns those of its children that are still to be read.
    fn read_manifest(
        &mut self,
        queued: &QueuedManifest,
    ) -> Result<Vec<QueuedManifest>, Diagnostic> {
        let path = &queued.path;
        let bytes = self.finder.read_manifest(path)?;
        let resolver = Resolver {
            path,
            finder: Some(&mut self.finder),
            usage: &mut self.usage,
            warnings: &mut self.warnings,
        };
        let (manifest, child_inputs) = match queued.kind {
            LinkKind::Manifest => resolver.read(&bytes, &queued.query, &queued.imports)?,
            LinkKind::Json => {
                let outline = json::read(&bytes, resolver.usage)?;
                resolver.resolve(outline)?
            }
        };

        if manifest.live {
            let stated = manifest.segment_duration.filter(|duration| !duration.is_zero());
            let duration = stated.unwrap_or(DEFAULT_SEGMENT_DURATION);
            self.presentation.live.push((path.clone(), duration));
        }
        if queued.is_required && !manifest.duration.is_zero() {
            self.presentation.duration = self.presentation.duration.max(Some(manifest.duration));
        }
        for listing in manifest.listings {
            self.add_track(path, listing)?;
        }

        let parent_with_variables = (!child_inputs.variables.is_empty()).then_some(path);
        let imports = Rc::new(child_inputs.variables);
        let mut unread = Vec::new();
        let mut add_child = |path, kind, is_required, query| {
            unread.push(QueuedManifest {
                path,
                kind,
                is_required,
                query,
                imports: imports.clone(),
            });
        };
        for (path, query) in manifest.playlists.into_iter().zip(child_inputs.queries) {
            if queued.is_required {
                self.children.insert(path.clone());
            }
            add_child(path, LinkKind::Manifest, queued.is_required, query);
        }
        for LinkedFile { kind, path, query } in child_inputs.linked {
            add_child(path, kind, queued.is_required && kind == LinkKind::Json, query);
        }

        unread.retain(|child| {
            self.queued.insert(ChildKey {
                path: child.path.clone(),
                parent_with_variables: parent_with_variables.cloned(),
                is_required: child.is_required,
            })
        });
        Ok(unread)
    }

    /// Whether a limit of the whole title has been passed, so that nothing more can be read.
    fn is_over_limit(&self) -> bool {
        self.usage.is_over_limit() || self.finder.matcher.check_steps().is_err()
    }

    /// Adds the listing as a track, unless it is empty or a track with its segments exists.
    fn add_track(&mut self, manifest: &FilePath, listing: ListedTrack) -> Result<(), Diagnostic> {
        if listing.entries.is_empty() {
            let message = format!("{} has no segments, so it is not a track", listing.id);
            self.warnings.push(manifest, Diagnostic::without_line(message));
            return Ok(());
        }

        let segments = match (listing.index, listing.entries.as_slice()) {
            (Some(index), [file]) => self.split_by_index(file, index)?,
            _ => listing.entries.into_iter().map(into_segment).collect(),
        };

        let tracks = &self.presentation.tracks;
        let identity = track_identity(&segments);
        let hash = self.tracks_by_hash.hasher().hash_one(&identity);
        if let Some(&position) = self.tracks_by_hash.get(&hash)
            && track_identity(&tracks[position].segments) == identity
        {
            // A packaged video file has `HASH/720p.m3u8`, and `720p.m3u8` as an alias of it. The
            // alias gives the track its id, and is not one of the title's top-level manifests.
            if is_hash_and_id(&tracks[position].id, &listing.id) {
                self.presentation.tracks[position].id = self.ids.claim(&listing.id);
                self.children.insert(manifest.clone());
            }
            return Ok(());
        }
        self.tracks_by_hash.entry(hash).or_insert(tracks.len());

        let id = self.claim_track_id(manifest, &listing.id);
        self.presentation.tracks.push(Track { id, segments });
        Ok(())
    }

    /// Makes a listing's id unique in the title. Two MPDs often use the same Representation id,
    /// so the later one gets its MPD's name in front.
    fn claim_track_id(&mut self, manifest: &FilePath, id: &str) -> String {
        if manifest.is_mpd() && self.ids.contains(id) {
            self.ids.claim(&format!("{}-{id}", manifest.without_extension()))
        } else {
            self.ids.claim(id)
        }
    }

    /// The segments of a single-file Representation, read from the bytes `index` of its file.
    fn split_by_index(
        &mut self,
        file: &ListedSegment,
        index: Range<u64>,
    ) -> Result<Vec<Segment>, Diagnostic> {
        let path = &file.span.path;
        let size = self.finder.find_exact(path).map_or(0, |found| found.size);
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

        // Count the index each time it is read, because many Representations can share a large one.
        self.usage.add_text_bytes(bytes_read)?;
        self.usage.add_urls(ranges.len() as u64, 0)?;

        // With no Initialization element, the init segment is the start of the file, up to the
        // index or the first segment (ISO/IEC 23009-1 §6.3.5).
        let span = |range| Span { path: path.clone(), range: Some(range) };
        let init_end = ranges.iter().map(|range| range.start).fold(index.start, u64::min);
        let mut init = file.init.clone();
        if init.is_none() && init_end > 0 {
            init = Some(Arc::new(span(0..init_end)));
        }

        let segment = |range| Segment { span: span(range), init: init.clone(), gap: false };
        Ok(ranges.into_iter().map(segment).collect())
    }

    /// Completes the presentation, once `roots` and their children have all been read.
    fn finish(self, roots: &[FilePath]) -> Result<Presentation, Error> {
        let mut presentation = self.presentation;
        let top_level = roots.iter().filter(|&root| !self.children.contains(root));
        presentation.manifests = top_level.cloned().collect();
        if presentation.manifests.is_empty()
            && let Some(root) = roots.first()
        {
            let message = "the playlists name each other in a circle; name media playlists only";
            return Err(Diagnostic::without_line(message).in_file(root));
        }

        if !presentation.live.is_empty() {
            presentation.duration = None;
        }
        presentation.live.sort();
        presentation.live.dedup_by_key(|(path, _)| path.clone());
        presentation.named = self.finder.found.into_keys().collect();
        presentation.aliases = self.finder.aliases.into_iter().collect();
        presentation.warnings = self.warnings.finish();
        Ok(presentation)
    }
}

/// Whether `long_id` is 20 hex digits, a hyphen and `id`.
fn is_hash_and_id(long_id: &str, id: &str) -> bool {
    long_id.split_once('-').is_some_and(|(hash, rest)| {
        rest == id && hash.len() == 20 && hash.bytes().all(|c| c.is_ascii_hexdigit())
    })
}

fn into_segment(entry: ListedSegment) -> Segment {
    Segment { span: entry.span, init: entry.init, gap: entry.gap }
}

/// What two tracks must share to be the same track: each segment's bytes, and whether it is a gap.
/// Init segments are left out, because the same media can have a different one for each DRM system.
fn track_identity(segments: &[Segment]) -> Vec<(&Span, bool)> {
    segments.iter().map(|segment| (&segment.span, segment.gap)).collect()
}
