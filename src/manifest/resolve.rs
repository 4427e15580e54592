//! Turns one manifest's URLs into paths inside its title.

use std::collections::HashSet;
use std::sync::Arc;

use super::diagnostic::Diagnostic;
use super::error::Error;
use super::finder::Finder;
use super::listing::{Entry, Listing, Manifest};
use super::locate::{NotInTitle, locate};
use super::outline::{Item, OPEN_END, Outline, Reference, Sequence, Variables};
use super::path::{FilePath, Span};
use super::text::quote;
use super::track_id::TrackIds;
use super::url;
use super::usage::TitleUsage;
use super::warnings::Warnings;

/// Reads one pushed manifest alone, taking on trust that the files it names exist.
pub fn parse(path: &FilePath, bytes: &[u8]) -> Result<Manifest, Error> {
    let mut usage = TitleUsage::pushed();
    let mut warnings = Warnings::default();
    let resolver = Resolver { path, finder: None, usage: &mut usage, warnings: &mut warnings };
    let read = resolver.read(bytes, "", &Variables::new());
    let (mut manifest, _) = read.map_err(|diagnostic| diagnostic.in_file(path))?;
    manifest.warnings = warnings.finish();
    Ok(manifest)
}

/// What a playlist hands down to its children.
pub(super) struct ChildInputs {
    pub variables: Variables,
    /// The query in the URL of each of [`Manifest::playlists`].
    pub queries: Vec<String>,
}

pub(super) struct Resolver<'a, 'f> {
    pub path: &'a FilePath,
    /// With a finder, every path is that of a real file, and no listing has a tail.
    pub finder: Option<&'a mut Finder<'f>>,
    pub usage: &'a mut TitleUsage,
    pub warnings: &'a mut Warnings,
}

/// Where a reference leads.
enum Lookup {
    Found(Span),
    Missing(Span),
    /// Somewhere that cannot be ordered, and the warning that says so.
    Outside(Diagnostic),
}

impl Resolver<'_, '_> {
    pub fn read(
        mut self,
        bytes: &[u8],
        query: &str,
        imports: &Variables,
    ) -> Result<(Manifest, ChildInputs), Diagnostic> {
        let outline = Outline::read_with_usage(bytes, query, imports, self.usage)?;
        for warning in outline.warnings {
            self.warn(warning);
        }
        let mut manifest = Manifest {
            live: outline.live,
            segment_duration: outline.segment_duration,
            ..Manifest::default()
        };
        for sequence in outline.sequences {
            self.add_sequence(sequence, &mut manifest)?;
        }
        let mut queries = Vec::new();
        let mut seen = HashSet::new();
        for (_, playlist) in &outline.playlists {
            match self.require(playlist, "playlist")? {
                Ok(span) if seen.insert(span.path.clone()) => {
                    manifest.playlists.push(span.path);
                    queries.push(url::query(&playlist.url).to_owned());
                }
                Ok(_) => {}
                Err(warning) => self.warn(warning),
            }
        }
        for asset in &outline.assets {
            self.count_folder_prefix()?;
            manifest.assets.extend(self.resolve_asset(asset));
        }
        for paths in [&mut manifest.assets, &mut manifest.unordered] {
            paths.sort();
            paths.dedup();
        }
        let variables = outline.variables;
        Ok((manifest, ChildInputs { variables, queries }))
    }

    fn add_sequence(
        &mut self,
        sequence: Sequence,
        manifest: &mut Manifest,
    ) -> Result<(), Diagnostic> {
        let required = sequence.items.len();
        let mut entries = Vec::with_capacity(required);
        let mut outside_warning = None;
        let mut last_init = None;
        for (position, item) in sequence.items.into_iter().chain(sequence.tail).enumerate() {
            let span = match self.count_and_look_up(&item.media, item.gap)? {
                Lookup::Found(span) => span,
                Lookup::Missing(span) if item.gap => span,
                Lookup::Missing(span) if position < required => {
                    return Err(missing(&item.media, &span, "segment"));
                }
                Lookup::Missing(span) => {
                    if position < required + sequence.tail_expected {
                        self.warn(ends_early(&item.media, &span));
                    }
                    break;
                }
                Lookup::Outside(warning) => {
                    outside_warning.get_or_insert(warning);
                    continue;
                }
            };
            entries.push(Entry {
                span,
                init: self.resolve_init(&item, &mut last_init)?,
                gap: item.gap,
                duration: item.duration,
                line: item.media.line,
            });
        }
        if outside_warning.is_some() || sequence.iframes_only {
            for entry in entries.into_iter().take(required).filter(|entry| !entry.gap) {
                let init = entry.init.map(|init| init.path.clone());
                manifest.unordered.extend(init.into_iter().chain([entry.span.path]));
            }
            outside_warning.into_iter().for_each(|warning| self.warn(warning));
            return Ok(());
        }
        let settled = self.finder.as_ref().map_or(required, |_| entries.len());
        let own_name = || TrackIds::default().claim(self.path.without_extension());
        manifest.listings.push(Listing {
            id: sequence.id.unwrap_or_else(own_name),
            first_number: sequence.first_number,
            edge: sequence.edge,
            tail: entries.split_off(settled),
            entries,
            index: sequence.index,
        });
        Ok(())
    }

    /// The item's init segment, shared with the item before where it is the same.
    fn resolve_init(
        &mut self,
        item: &Item,
        last: &mut Option<(Arc<Reference>, Option<Arc<Span>>)>,
    ) -> Result<Option<Arc<Span>>, Diagnostic> {
        let Some(init) = &item.init else {
            return Ok(None);
        };
        if let Some((_, span)) = last.as_ref().filter(|(last, _)| Arc::ptr_eq(last, init)) {
            return Ok(span.clone());
        }
        let span = self.require(init, "init segment")?.ok().map(Arc::new);
        if span.is_none() {
            let message = format!(
                "the init segment {} is not in the title, so windows come without it; use a \
                 relative URL",
                quote(&init.url)
            );
            self.warn(Diagnostic::at_line(init.line, message));
        }
        *last = Some((init.clone(), span.clone()));
        Ok(span)
    }

    /// A file that must exist if it is in the title at all. If it is not, a warning.
    fn require(
        &mut self,
        reference: &Reference,
        what: &str,
    ) -> Result<Result<Span, Diagnostic>, Diagnostic> {
        match self.count_and_look_up(reference, false)? {
            Lookup::Found(span) => Ok(Ok(span)),
            Lookup::Missing(span) => Err(missing(reference, &span, what)),
            Lookup::Outside(warning) => Ok(Err(warning)),
        }
    }

    fn resolve_asset(&mut self, asset: &Reference) -> Option<FilePath> {
        match self.look_up(asset, true) {
            Ok(Lookup::Found(span)) => return Some(span.path),
            // Keys usually come from a server of their own.
            Ok(Lookup::Outside(_)) => {}
            Ok(Lookup::Missing(span)) => self.warn(missing(asset, &span, "file")),
            Err(diagnostic) => self.warn(diagnostic),
        }
        None
    }

    fn count_and_look_up(
        &mut self,
        reference: &Reference,
        any_range: bool,
    ) -> Result<Lookup, Diagnostic> {
        self.count_folder_prefix()?;
        self.look_up(reference, any_range)
    }

    /// A path is longer than its URL by the manifest's folder.
    fn count_folder_prefix(&mut self) -> Result<(), Diagnostic> {
        (self.usage).add_text_bytes(self.path.as_str().rfind('/').unwrap_or(0) as u64)
    }

    fn look_up(&mut self, reference: &Reference, any_range: bool) -> Result<Lookup, Diagnostic> {
        let Reference { url, range, line } = reference;
        let diagnostic =
            |problem: &str| Diagnostic::at_line(*line, format!("{} {problem}", quote(url)));
        let path = match locate(self.path, url) {
            Ok(path) => path,
            Err(NotInTitle::Elsewhere) => {
                return Ok(Lookup::Outside(diagnostic(
                    "is outside the title and is never fetched, so its track is served but not \
                     ordered; use relative URLs to have it ordered",
                )));
            }
            Err(NotInTitle::Variable) => {
                return Ok(Lookup::Outside(diagnostic(
                    "depends on a variable that this playlist does not set, so its track is \
                     served but not ordered; give the variable a VALUE to have it ordered",
                )));
            }
            Err(NotInTitle::AboveRoot) => {
                return Err(diagnostic(
                    "climbs out of the title's folder; add the parent folder that holds both, \
                     with a manifest at its top",
                ));
            }
            Err(NotInTitle::Invalid(error)) => {
                return Err(Diagnostic::at_line(*line, error.to_string()));
            }
        };
        let mut range = range.clone();
        let Some(finder) = &mut self.finder else {
            return Ok(Lookup::Found(Span { path, range }));
        };
        let Some((path, size)) = finder.find(self.path, url, &path) else {
            return Ok(Lookup::Missing(Span { path, range }));
        };
        if let Some(range) = range.as_mut().filter(|_| !any_range) {
            if range.end == OPEN_END {
                range.end = size.max(range.start + 1);
            }
            if range.end > size {
                let (first, last) = (range.start, range.end - 1);
                return Err(diagnostic(&format!(
                    "has {size} bytes, too few for the range {first}-{last}; copy the file again, \
                     or correct the range"
                )));
            }
        }
        Ok(Lookup::Found(Span { path, range }))
    }

    fn warn(&mut self, warning: Diagnostic) {
        self.warnings.push(self.path, warning);
    }
}

fn missing(reference: &Reference, span: &Span, what: &str) -> Diagnostic {
    let path = &span.path;
    let message = format!("the {what} `{path}` is missing; add it, or take it out of the manifest");
    Diagnostic::at_line(reference.line, message)
}

fn ends_early(reference: &Reference, span: &Span) -> Diagnostic {
    let message = format!(
        "the Period's length calls for a last, short segment `{}`, which is missing, so the track \
         ends before it; add it if the packager wrote one",
        span.path
    );
    Diagnostic::at_line(reference.line, message)
}
