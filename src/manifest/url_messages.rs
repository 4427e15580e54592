//! The errors and warnings about a URL that leads to no usable file.

use super::diagnostic::Diagnostic;
use super::outline::Reference;
use super::path::Span;
use super::text::quote;

/// A `problem` with a URL, as a sentence that starts with the URL.
pub fn about_url(reference: &Reference, problem: &str) -> Diagnostic {
    Diagnostic::at_line(reference.line, format!("{} {problem}", quote(&reference.url)))
}

/// The warning about an init segment that is on another server.
pub fn init_outside_title(init: &Reference) -> Diagnostic {
    let message = format!(
        "the init segment {} is not in the title, so windows come without it; use a relative URL",
        quote(&init.url)
    );
    Diagnostic::at_line(init.line, message)
}

/// The error for a file that is absent. `what` is its kind, such as "segment".
pub fn missing(reference: &Reference, span: &Span, what: &str) -> Diagnostic {
    let path = &span.path;
    let message = format!("the {what} `{path}` is missing; add it, or take it out of the manifest");
    Diagnostic::at_line(reference.line, message)
}

/// The warning about a segment that the MPD allows to be absent.
pub fn absent_failover(reference: &Reference, span: &Span) -> Diagnostic {
    let message = format!(
        "the segment `{}` is absent where the MPD marks failover content, so it is a gap; add it \
         if the packager wrote one",
        span.path
    );
    Diagnostic::at_line(reference.line, message)
}

/// The warning about a last segment that the packager did not write.
pub fn ends_early(reference: &Reference, span: &Span) -> Diagnostic {
    let message = format!(
        "the Period's length calls for a last, short segment `{}`, which is missing, so the track \
         ends before it; add it if the packager wrote one",
        span.path
    );
    Diagnostic::at_line(reference.line, message)
}
