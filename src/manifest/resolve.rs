//! Turns one manifest's URLs into paths inside its title.

use std::collections::HashSet;
use std::sync::Arc;

use super::diagnostic::Diagnostic;
use super::error::Error;
use super::finder::Finder;
use super::format::{DETECTION_BYTES, starts_like_manifest};
use super::listing::{ListedSegment, ListedTrack, Manifest, UnlistedTrack};
use super::locate::normalize;
use super::lookup::{Lookup, RangeCheck, look_up};
use super::matcher::may_be_remote;
use super::outline::{Item, LinkKind, Outline, Reference, Sequence, UnlistedSequence, Variables};
use super::path::{FilePath, Span, is_manifest};
use super::pattern::SegmentTemplate;
use super::track_id::TrackIds;
use super::url;
use super::url_messages::{about_url, absent_failover, ends_early, init_outside_title, missing};
use super::usage::TitleUsage;
use super::warnings::Warnings;

/// The warning about a file that is named where a playlist belongs.
const NOT_A_PLAYLIST: &str = "is not a playlist, so it is served but not ordered, and some players \
                              will not play it; name a playlist that lists it";

/// Reads one manifest that an encoder has pushed. Does not check that the files it names exist,
/// and does not read its child playlists.
///
/// `edit` may change the manifest's URLs before they are turned into paths.
pub fn parse_with(
    path: &FilePath,
    bytes: &[u8],
    edit: impl FnOnce(&mut Outline),
) -> Result<Manifest, Error> {
    let mut usage = TitleUsage::pushed();
    let mut outline =
        Outline::read_with_usage(bytes, "", &Variables::new(), &mut |_| Ok(None), &mut usage)
            .map_err(|error| error.in_file(path))?;
    edit(&mut outline);

    let mut warnings = Warnings::default();
    let resolver = Resolver { path, finder: None, usage: &mut usage, warnings: &mut warnings };
    let (mut manifest, _) = resolver.resolve(outline).map_err(|error| error.in_file(path))?;
    manifest.warnings = warnings.finish();
    Ok(manifest)
}

/// Like [`parse_with`], but takes the URLs as they are.
#[cfg(any(test, fuzzing))]
pub fn parse(path: &FilePath, bytes: &[u8]) -> Result<Manifest, Error> {
    parse_with(path, bytes, |_| {})
}

/// What a playlist's children need from it, in order to fill in their `EXT-X-DEFINE` variables.
pub(super) struct ChildInputs {
    /// The variables that they can import.
    pub variables: Variables,
    /// The query in the URL of each of [`Manifest::playlists`], in the same order.
    pub queries: Vec<String>,
    /// The other files to read for the files that they name.
    pub linked: Vec<LinkedFile>,
}

/// A file that names more files, and is not certain to be a child playlist.
pub(super) struct LinkedFile {
    pub kind: LinkKind,
    pub path: FilePath,
    /// The query of the URL that it was found by.
    pub query: String,
}

/// Reads one manifest, and turns each of its URLs into a path.
pub(super) struct Resolver<'a, 'files> {
    /// The manifest's own path.
    pub path: &'a FilePath,
    /// With a finder, each path is checked against the title's files. That also shows which
    /// segments of a tail exist, so they become ordinary entries and no listing has a tail.
    pub finder: Option<&'a mut Finder<'files>>,
    pub usage: &'a mut TitleUsage,
    pub warnings: &'a mut Warnings,
}

/// The init segment that was resolved last. Consecutive segments usually have the same one.
struct ResolvedInit {
    reference: Arc<Reference>,
    /// `None` if it is outside the title.
    span: Option<Arc<Span>>,
}

impl Resolver<'_, '_> {
    /// Reads the manifest. `query` is the query of the URL under which its parent playlist names
    /// it, and `imports` are that parent's variables.
    pub fn read(
        mut self,
        bytes: &[u8],
        query: &str,
        imports: &Variables,
    ) -> Result<(Manifest, ChildInputs), Diagnostic> {
        let mut read_file = |url: &str| match &mut self.finder {
            Some(finder) => finder.read_included(self.path, url),
            None => Ok(None),
        };
        let outline = Outline::read_with_usage(bytes, query, imports, &mut read_file, self.usage)?;
        self.resolve(outline)
    }

    /// Turns the URLs of `outline` into paths.
    pub fn resolve(mut self, outline: Outline) -> Result<(Manifest, ChildInputs), Diagnostic> {
        let duration = outline.duration();
        for warning in outline.warnings {
            self.warn(warning);
        }

        let mut manifest = Manifest {
            live: outline.live,
            segment_duration: outline.segment_duration,
            duration,
            has_keys: outline.has_keys,
            ..Manifest::default()
        };
        for sequence in outline.sequences {
            self.add_sequence(sequence, &mut manifest)?;
        }
        manifest.unordered.sort();
        manifest.unordered.dedup();

        let mut queries = Vec::new();
        let mut linked = Vec::new();
        let mut seen = HashSet::new();
        for (_, playlist) in &outline.playlists {
            match self.count_and_look_up(playlist, RangeCheck::Enforce)? {
                Lookup::Found(span) if self.is_plain_file(&span.path) => {
                    self.warn(about_url(playlist, NOT_A_PLAYLIST));
                }
                Lookup::Found(span) => {
                    if seen.insert(span.path.clone()) {
                        manifest.playlists.push(span.path);
                        queries.push(url::query(&playlist.url).to_owned());
                    }
                }
                Lookup::Missing(span) => return Err(missing(playlist, &span, "playlist")),
                Lookup::Outside(warning) => {
                    self.warn(warning);
                    linked.extend(self.find_linked(LinkKind::Manifest, playlist)?);
                }
            }
        }

        for asset in &outline.assets {
            self.count_folder_prefix()?;
            manifest.assets.extend(self.resolve_asset(asset)?);
        }
        manifest.assets.sort();
        manifest.assets.dedup();

        for pattern in &outline.patterns {
            self.find_matches(pattern)?;
            manifest.templates.extend(self.segment_template(&pattern.url));
        }
        for UnlistedSequence { id, init, pattern } in outline.unlisted {
            let init = self.path_in_title(&init.url).filter(|_| init.range.is_none());
            if let Some((init, template)) = init.zip(self.segment_template(&pattern.url)) {
                manifest.unlisted.push(UnlistedTrack { id, init, template });
            }
        }
        for link in outline.links.iter().filter(|link| !may_be_remote(&link.reference.url)) {
            linked.extend(self.find_linked(link.kind, &link.reference)?);
        }

        Ok((manifest, ChildInputs { variables: outline.variables, queries, linked }))
    }

    /// Whether a file that is named as a playlist holds something else, such as subtitles. One
    /// with a manifest's extension is always read as a manifest, so that damage to it is reported.
    fn is_plain_file(&mut self, path: &FilePath) -> bool {
        let Some(finder) = &mut self.finder else {
            return false;
        };
        if is_manifest(path) {
            return false;
        }
        let size = finder.find_exact(path).map_or(0, |file| file.size);
        let head = finder.files.read(path, 0..size.min(DETECTION_BYTES));
        head.is_ok_and(|head| !starts_like_manifest(&head))
    }

    /// Makes the files that `reference` may stand for a part of the title, and returns them.
    fn find_matches(&mut self, reference: &Reference) -> Result<Vec<FilePath>, Diagnostic> {
        let Some(finder) = &mut self.finder else {
            return Ok(Vec::new());
        };
        let paths = finder.find_matches(self.path, &reference.url)?;
        self.usage.add_text_bytes(paths.iter().map(|path| path.as_str().len() as u64).sum())?;
        Ok(paths)
    }

    /// The template that `url` is, if it has a segment number and is in the title.
    fn segment_template(&self, url: &str) -> Option<SegmentTemplate> {
        SegmentTemplate::new(self.path_in_title(url)?)
    }

    /// The path that a relative URL leads to, whether or not there is such a file.
    fn path_in_title(&self, url: &str) -> Option<FilePath> {
        if !url::is_relative(url) {
            return None;
        }
        let decoded = url::percent_decode(url::without_query(url));
        normalize(self.path, &decoded).ok()
    }

    /// As [`Self::find_matches`], for files that are then read.
    fn find_linked(
        &mut self,
        kind: LinkKind,
        reference: &Reference,
    ) -> Result<Vec<LinkedFile>, Diagnostic> {
        let mut linked = Vec::new();
        for path in self.find_matches(reference)? {
            let query = url::query(&reference.url);
            self.usage.add_urls(1, query.len())?;
            if kind == LinkKind::Json || !self.is_plain_file(&path) {
                linked.push(LinkedFile { kind, path, query: query.to_owned() });
            }
        }
        Ok(linked)
    }

    /// Adds the sequence to `manifest`: as a listing if it is a track, or else as unordered files.
    fn add_sequence(
        &mut self,
        sequence: Sequence,
        manifest: &mut Manifest,
    ) -> Result<(), Diagnostic> {
        let required = sequence.items.len();
        let expected = required + sequence.tail_expected;

        let mut entries = Vec::with_capacity(required);
        let mut outside_warning = None;
        let mut last_init = None;
        for (position, item) in sequence.items.into_iter().chain(sequence.tail).enumerate() {
            if item.gap {
                entries.push(self.gap_entry(&item, &mut last_init)?);
                continue;
            }
            let span = match self.count_and_look_up(&item.media, RangeCheck::Enforce)? {
                Lookup::Found(span) => span,
                Lookup::Missing(span) if item.is_failover && position < expected => {
                    self.warn(absent_failover(&item.media, &span));
                    entries.push(self.gap_entry(&item, &mut last_init)?);
                    continue;
                }
                Lookup::Missing(span) if position < required => {
                    return Err(missing(&item.media, &span, "segment"));
                }
                // The track ends at the first segment of the tail that is missing.
                Lookup::Missing(span) => {
                    if position < expected {
                        self.warn(ends_early(&item.media, &span));
                    }
                    break;
                }
                Lookup::Outside(warning) => {
                    outside_warning.get_or_insert(warning);
                    self.find_matches(&item.media)?;
                    if let Some(init) = &item.init {
                        self.find_matches(init)?;
                    }
                    continue;
                }
            };
            let init = match &item.init {
                Some(init) => self.resolve_init(init, &mut last_init)?,
                None => None,
            };
            let line = item.media.line;
            let Item { is_discontinuous, duration, .. } = item;
            entries.push(ListedSegment {
                span,
                init,
                gap: false,
                is_discontinuous,
                duration,
                line,
            });
        }

        let is_track = outside_warning.is_none() && !sequence.iframes_only;
        if let Some(warning) = outside_warning {
            self.warn(warning);
        }
        if !is_track {
            entries.truncate(required);
            manifest.unordered.extend(files_of(entries));
            return Ok(());
        }

        let tail = if self.finder.is_some() { Vec::new() } else { entries.split_off(required) };
        let id = match sequence.id {
            Some(id) => id,
            None => TrackIds::default().claim(self.path.without_extension()),
        };
        manifest.listings.push(ListedTrack {
            id,
            first_number: sequence.first_number,
            edge: sequence.edge,
            entries,
            tail,
            index: sequence.index,
        });
        Ok(())
    }

    /// The entry for a segment that has no media. No player asks for it, so nothing about its URL
    /// or its init segment is a problem.
    fn gap_entry(
        &mut self,
        item: &Item,
        last_init: &mut Option<ResolvedInit>,
    ) -> Result<ListedSegment, Diagnostic> {
        self.count_folder_prefix()?;
        let span = match self.look_up(&item.media, RangeCheck::Skip) {
            Ok(Lookup::Found(span) | Lookup::Missing(span)) => span,
            Ok(Lookup::Outside(_)) | Err(_) => Span { path: gap_path(self.path), range: None },
        };
        let init = match &item.init {
            Some(init) => self.resolve_init(init, last_init).unwrap_or_default(),
            None => None,
        };
        let Item { is_discontinuous, duration, .. } = *item;
        Ok(ListedSegment {
            span,
            init,
            gap: true,
            is_discontinuous,
            duration,
            line: item.media.line,
        })
    }

    /// Resolves an init segment, or reuses `last` if that is the same one. Warns and returns
    /// `None` if it is outside the title.
    fn resolve_init(
        &mut self,
        init: &Arc<Reference>,
        last: &mut Option<ResolvedInit>,
    ) -> Result<Option<Arc<Span>>, Diagnostic> {
        if let Some(last) = last
            && Arc::ptr_eq(&last.reference, init)
        {
            return Ok(last.span.clone());
        }

        let span = match self.count_and_look_up(init, RangeCheck::Enforce)? {
            Lookup::Found(span) => Some(Arc::new(span)),
            Lookup::Missing(span) => return Err(missing(init, &span, "init segment")),
            Lookup::Outside(_) => {
                self.warn(init_outside_title(init));
                self.find_matches(init)?;
                None
            }
        };
        *last = Some(ResolvedInit { reference: init.clone(), span: span.clone() });
        Ok(span)
    }

    /// The asset's path, if it is in the title. A problem with an asset is only ever a warning.
    fn resolve_asset(&mut self, asset: &Reference) -> Result<Option<FilePath>, Diagnostic> {
        match self.look_up(asset, RangeCheck::Skip) {
            Ok(Lookup::Found(span)) => return Ok(Some(span.path)),
            // Keys usually come from a server of their own, which decides who may have them. A
            // file of the same name beside the manifest must not be published.
            Ok(Lookup::Outside(_)) if may_be_remote(&asset.url) => {}
            Ok(Lookup::Outside(_)) => {
                self.find_matches(asset)?;
            }
            Ok(Lookup::Missing(span)) => self.warn(missing(asset, &span, "file")),
            Err(problem) => self.warn(problem),
        }
        Ok(None)
    }

    fn count_and_look_up(
        &mut self,
        reference: &Reference,
        range_check: RangeCheck,
    ) -> Result<Lookup, Diagnostic> {
        self.count_folder_prefix()?;
        self.look_up(reference, range_check)
    }

    /// Counts the manifest's folder against the limit on text, because resolving a URL puts that
    /// folder in front of it. The URL itself was counted when it was read.
    fn count_folder_prefix(&mut self) -> Result<(), Diagnostic> {
        let folder_length = self.path.as_str().rfind('/').unwrap_or(0);
        self.usage.add_text_bytes(folder_length as u64)
    }

    fn look_up(
        &mut self,
        reference: &Reference,
        range_check: RangeCheck,
    ) -> Result<Lookup, Diagnostic> {
        look_up(self.path, self.finder.as_deref_mut(), reference, range_check)
    }

    fn warn(&mut self, warning: Diagnostic) {
        self.warnings.push(self.path, warning);
    }
}

/// The path that stands in for a gap whose URL gives none in the title.
fn gap_path(manifest: &FilePath) -> FilePath {
    format!("{manifest}.gap").parse().unwrap_or_else(|_| manifest.clone())
}

/// The media files and init segments of the entries that are not gaps.
fn files_of(entries: Vec<ListedSegment>) -> Vec<FilePath> {
    let mut files = Vec::new();
    for entry in entries.into_iter().filter(|entry| !entry.gap) {
        if let Some(init) = entry.init {
            files.push(init.path.clone());
        }
        files.push(entry.span.path);
    }
    files
}
