//! Finding what one URL of a manifest names in its title.

use std::ops::Range;

use super::diagnostic::Diagnostic;
use super::finder::Finder;
use super::locate::{NotInTitle, locate};
use super::matcher::is_too_broad;
use super::outline::{OPEN_END, Reference};
use super::path::{FilePath, Span};
use super::url_messages::about_url;

/// What a URL turned out to name.
pub enum Lookup {
    /// A file in the title. Without a finder, the file is assumed to exist.
    Found(Span),
    /// A path in the title where there is no file.
    Missing(Span),
    /// Something that is not known to be in the title. Holds the warning that says so.
    Outside(Diagnostic),
}

/// Whether a byte range must lie inside its file. Those of gaps and assets need not.
#[derive(Clone, Copy, PartialEq)]
pub enum RangeCheck {
    Enforce,
    Skip,
}

/// Looks up a `reference` in the manifest at `manifest`.
pub fn look_up(
    manifest: &FilePath,
    finder: Option<&mut Finder>,
    reference: &Reference,
    range_check: RangeCheck,
) -> Result<Lookup, Diagnostic> {
    let path = match locate(manifest, &reference.url) {
        Ok(path) => path,
        Err(reason) => return not_in_title(reference, reason),
    };
    let mut range = reference.range.clone();

    let Some(finder) = finder else {
        return Ok(Lookup::Found(Span { path, range }));
    };
    let Some(file) = finder.find(manifest, &reference.url, &path) else {
        return Ok(Lookup::Missing(Span { path, range }));
    };

    if range_check == RangeCheck::Enforce
        && let Some(range) = &mut range
    {
        fit_range_to_file(reference, range, file.size)?;
    }
    Ok(Lookup::Found(Span { path: file.path, range }))
}

/// Ends an open range at the end of its file, and checks that the range lies inside the file.
fn fit_range_to_file(
    reference: &Reference,
    range: &mut Range<u64>,
    size: u64,
) -> Result<(), Diagnostic> {
    if range.end == OPEN_END {
        // Keep at least one byte, so that a range which starts past the end is refused below.
        range.end = size.max(range.start + 1);
    }
    if range.end > size {
        let first = range.start;
        let last = range.end - 1;
        let problem = format!(
            "has {size} bytes, too few for the range {first}-{last}; copy the file again, or \
             correct the range"
        );
        return Err(about_url(reference, &problem));
    }
    Ok(())
}

/// Decides whether a URL that is not in the title gets a warning or an error.
fn not_in_title(reference: &Reference, reason: NotInTitle) -> Result<Lookup, Diagnostic> {
    match reason {
        NotInTitle::Absolute => Ok(Lookup::Outside(about_url(
            reference,
            "is outside the title and is never fetched, so its track is served but not ordered, \
             from the files whose paths match the ends of its URLs; use relative URLs to have it \
             ordered",
        ))),
        NotInTitle::UnsetVariable if is_too_broad(&reference.url) => {
            Ok(Lookup::Outside(about_url(
                reference,
                "depends on a variable that this playlist does not set and could name any file, so \
             its track is not ordered, and only a whole folder or a push brings its files; give \
             the variable a VALUE",
            )))
        }
        NotInTitle::UnsetVariable => Ok(Lookup::Outside(about_url(
            reference,
            "depends on a variable that this playlist does not set, so its track is served but \
             not ordered; give the variable a VALUE to have it ordered",
        ))),
        NotInTitle::AboveRoot => Err(about_url(
            reference,
            "climbs out of the title's folder; add the parent folder that holds both, with a \
             manifest at its top",
        )),
        NotInTitle::Invalid(error) => Err(Diagnostic::at_line(reference.line, error.to_string())),
    }
}
