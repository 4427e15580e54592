//! Turns one manifest's URLs into paths inside its title.

use std::collections::HashSet;
use std::sync::Arc;

use super::diagnostic::Fault;
use super::error::Error;
use super::finder::Finder;
use super::listing::{Entry, Listing, Manifest};
use super::locate::{Stray, locate};
use super::outline::{Item, OPEN_END, Outline, Reference, Sequence, Variables};
use super::path::{FilePath, Span};
use super::text::quote;
use super::track_id::TrackIds;
use super::url;
use super::usage::Budget;
use super::warnings::Warnings;

/// Reads one pushed manifest alone, taking on trust that the files it names exist.
pub fn parse(path: &FilePath, bytes: &[u8]) -> Result<Manifest, Error> {
    let mut budget = Budget::pushed();
    let mut warnings = Warnings::default();
    let resolver = Resolver { path, finder: None, budget: &mut budget, warnings: &mut warnings };
    let read = resolver.read(bytes, "", &Variables::new());
    let (mut manifest, _) = read.map_err(|fault| fault.in_file(path))?;
    manifest.warnings = warnings.finish();
    Ok(manifest)
}

/// What a playlist hands down to its children.
pub(super) struct Heritage {
    pub variables: Variables,
    /// The query in the URL of each of [`Manifest::playlists`].
    pub queries: Vec<String>,
}

pub(super) struct Resolver<'a, 'f> {
    pub path: &'a FilePath,
    /// With a finder, every path is that of a real file, and no listing has a tail.
    pub finder: Option<&'a mut Finder<'f>>,
    pub budget: &'a mut Budget,
    pub warnings: &'a mut Warnings,
}

/// Where a reference leads.
enum Place {
    Here(Span),
    Missing(Span),
    /// Somewhere that cannot be ordered, and the warning that says so.
    Away(Fault),
}

impl Resolver<'_, '_> {
    pub fn read(
        mut self,
        bytes: &[u8],
        query: &str,
        imports: &Variables,
    ) -> Result<(Manifest, Heritage), Fault> {
        let outline = Outline::read_within(bytes, query, imports, self.budget)?;
        for warning in outline.warnings {
            self.warn(warning);
        }
        let mut manifest = Manifest {
            live: outline.live,
            segment_duration: outline.segment_duration,
            ..Manifest::default()
        };
        for sequence in outline.sequences {
            self.sequence(sequence, &mut manifest)?;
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
            self.claim_path()?;
            manifest.assets.extend(self.asset(asset));
        }
        for paths in [&mut manifest.assets, &mut manifest.unordered] {
            paths.sort();
            paths.dedup();
        }
        let variables = outline.variables;
        Ok((manifest, Heritage { variables, queries }))
    }

    fn sequence(&mut self, sequence: Sequence, manifest: &mut Manifest) -> Result<(), Fault> {
        let certain = sequence.items.len();
        let mut entries = Vec::with_capacity(certain);
        let mut away = None;
        let mut last_init = None;
        for (position, item) in sequence.items.into_iter().chain(sequence.tail).enumerate() {
            let span = match self.place(&item.media, item.gap)? {
                Place::Here(span) => span,
                Place::Missing(span) if item.gap => span,
                Place::Missing(span) if position < certain => {
                    return Err(missing(&item.media, &span, "segment"));
                }
                Place::Missing(span) => {
                    if position < certain + sequence.tail_expected {
                        self.warn(ends_early(&item.media, &span));
                    }
                    break;
                }
                Place::Away(warning) => {
                    away.get_or_insert(warning);
                    continue;
                }
            };
            entries.push(Entry {
                span,
                init: self.init(&item, &mut last_init)?,
                gap: item.gap,
                duration: item.duration,
                line: item.media.line,
            });
        }
        if away.is_some() || sequence.iframes_only {
            for entry in entries.into_iter().take(certain).filter(|entry| !entry.gap) {
                let init = entry.init.map(|init| init.path.clone());
                manifest.unordered.extend(init.into_iter().chain([entry.span.path]));
            }
            away.into_iter().for_each(|warning| self.warn(warning));
            return Ok(());
        }
        let settled = self.finder.as_ref().map_or(certain, |_| entries.len());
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
    fn init(
        &mut self,
        item: &Item,
        last: &mut Option<(Arc<Reference>, Option<Arc<Span>>)>,
    ) -> Result<Option<Arc<Span>>, Fault> {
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
            self.warn(Fault::at(init.line, message));
        }
        *last = Some((init.clone(), span.clone()));
        Ok(span)
    }

    /// A file that must exist if it is in the title at all. If it is not, a warning.
    fn require(&mut self, reference: &Reference, what: &str) -> Result<Result<Span, Fault>, Fault> {
        match self.place(reference, false)? {
            Place::Here(span) => Ok(Ok(span)),
            Place::Missing(span) => Err(missing(reference, &span, what)),
            Place::Away(warning) => Ok(Err(warning)),
        }
    }

    fn asset(&mut self, asset: &Reference) -> Option<FilePath> {
        match self.look_up(asset, true) {
            Ok(Place::Here(span)) => return Some(span.path),
            // Keys usually come from a server of their own.
            Ok(Place::Away(_)) => {}
            Ok(Place::Missing(span)) => self.warn(missing(asset, &span, "file")),
            Err(fault) => self.warn(fault),
        }
        None
    }

    fn place(&mut self, reference: &Reference, any_range: bool) -> Result<Place, Fault> {
        self.claim_path()?;
        self.look_up(reference, any_range)
    }

    /// A path is longer than its URL by the manifest's folder.
    fn claim_path(&mut self) -> Result<(), Fault> {
        (self.budget).text(self.path.as_str().rfind('/').unwrap_or(0) as u64)
    }

    fn look_up(&mut self, reference: &Reference, any_range: bool) -> Result<Place, Fault> {
        let Reference { url, range, line } = reference;
        let fault = |problem: &str| Fault::at(*line, format!("{} {problem}", quote(url)));
        let path = match locate(self.path, url) {
            Ok(path) => path,
            Err(Stray::Elsewhere) => {
                return Ok(Place::Away(fault(
                    "is outside the title and is never fetched, so its track is served but not \
                     ordered; use relative URLs to have it ordered",
                )));
            }
            Err(Stray::Variable) => {
                return Ok(Place::Away(fault(
                    "depends on a variable that this playlist does not set, so its track is \
                     served but not ordered; give the variable a VALUE to have it ordered",
                )));
            }
            Err(Stray::Climbs) => {
                return Err(fault(
                    "climbs out of the title's folder; add the parent folder that holds both, \
                     with a manifest at its top",
                ));
            }
            Err(Stray::Invalid(error)) => return Err(Fault::at(*line, error.to_string())),
        };
        let mut range = range.clone();
        let Some(finder) = &mut self.finder else {
            return Ok(Place::Here(Span { path, range }));
        };
        let Some((path, size)) = finder.find(self.path, url, &path) else {
            return Ok(Place::Missing(Span { path, range }));
        };
        if let Some(range) = range.as_mut().filter(|_| !any_range) {
            if range.end == OPEN_END {
                range.end = size.max(range.start + 1);
            }
            if range.end > size {
                let (first, last) = (range.start, range.end - 1);
                return Err(fault(&format!(
                    "has {size} bytes, too few for the range {first}-{last}; copy the file again, \
                     or correct the range"
                )));
            }
        }
        Ok(Place::Here(Span { path, range }))
    }

    fn warn(&mut self, warning: Fault) {
        self.warnings.push(self.path, warning);
    }
}

fn missing(reference: &Reference, span: &Span, what: &str) -> Fault {
    let path = &span.path;
    let message = format!("the {what} `{path}` is missing; add it, or take it out of the manifest");
    Fault::at(reference.line, message)
}

fn ends_early(reference: &Reference, span: &Span) -> Fault {
    let message = format!(
        "the Period's length calls for a last, short segment `{}`, which is missing, so the track \
         ends before it; add it if the packager wrote one",
        span.path
    );
    Fault::at(reference.line, message)
}
