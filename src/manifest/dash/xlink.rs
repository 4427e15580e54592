//! Replaces elements that have an `xlink:href` with the elements of the file that it names (§5.5).

use super::xml::{self, Element};
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::{self, MAX_XLINK_BYTES, MAX_XLINK_DEPTH};
use crate::manifest::outline::ReadFile;
use crate::manifest::text::{self, quote};
use crate::manifest::url;
use crate::manifest::usage::TitleUsage;

/// The `xlink:href` that tells a player to drop the element, and so names no file.
const RESOLVE_TO_ZERO: &str = "urn:mpeg:dash:resolve-to-zero:2013";

/// The elements whose children may have an `xlink:href` that affects which files a player needs.
const PARENTS: [&str; 4] = ["MPD", "Period", "AdaptationSet", "Representation"];

/// Whether a player drops this element, with everything inside it.
pub fn resolves_to_zero(element: &Element) -> bool {
    element.xlink_href() == Some(RESOLVE_TO_ZERO)
}

/// Resolves the links in the MPD that was found at `url`. An element is left as it is if
/// `read_file` does not give its file. So is a Period that resolves to zero, because its start
/// still says where the Period before it ends.
pub fn resolve_links(
    mpd: &mut Element,
    url: &str,
    read_file: &mut ReadFile,
    usage: &mut TitleUsage,
) -> Result<(), Diagnostic> {
    let mut resolver = LinkResolver { read_file, usage, included_bytes: 0 };
    resolver.resolve_children(mpd, &Source { url, base: url, depth: 0 })
}

/// The state of one MPD while its links are being resolved.
struct LinkResolver<'a, 'read> {
    read_file: &'a mut ReadFile<'read>,
    usage: &'a mut TitleUsage,
    /// How much of [`MAX_XLINK_BYTES`] has been used.
    included_bytes: u64,
}

/// Where an element comes from.
struct Source<'a> {
    /// The URL of the file that holds it.
    url: &'a str,
    /// The MPD's URL, joined with the BaseURL of each element around it.
    base: &'a str,
    /// How many links were followed to reach it.
    depth: usize,
}

impl LinkResolver<'_, '_> {
    fn resolve_children(
        &mut self,
        parent: &mut Element,
        source: &Source,
    ) -> Result<(), Diagnostic> {
        if !PARENTS.contains(&&*parent.name) {
            return Ok(());
        }
        let base = url::join(source.base, parent.base_url());
        limits::check_url_length(base.len(), parent.line)?;
        self.usage.add_text_bytes(base.len() as u64)?;

        let source = Source { base: &base, ..*source };
        for child in std::mem::take(&mut parent.children) {
            self.resolve(child, &source, &mut parent.children)?;
        }
        Ok(())
    }

    /// Appends `element`, or the elements that replace it, to `resolved`.
    fn resolve(
        &mut self,
        mut element: Element,
        source: &Source,
        resolved: &mut Vec<Element>,
    ) -> Result<(), Diagnostic> {
        if resolves_to_zero(&element) {
            if &*element.name == "Period" {
                resolved.push(element);
            }
            return Ok(());
        }

        if let Some(href) = element.xlink_href() {
            // Players differ on whether a BaseURL applies to a link, so both readings are tried.
            for url in [url::join(source.url, href), url::join(source.base, href)] {
                self.usage.add_urls(1, url.len())?;
                let Some(bytes) = (self.read_file)(&url)? else {
                    continue;
                };
                let linked = Source { url: &url, base: source.base, depth: source.depth + 1 };
                for replacement in self.parse_linked_file(&element, &bytes, &linked)? {
                    self.resolve(replacement, &linked, resolved)?;
                }
                return Ok(());
            }
        }

        self.resolve_children(&mut element, source)?;
        resolved.push(element);
        Ok(())
    }

    /// The elements in `bytes` that can replace `link`. They take its line, since messages name
    /// the MPD.
    fn parse_linked_file(
        &mut self,
        link: &Element,
        bytes: &[u8],
        source: &Source,
    ) -> Result<Vec<Element>, Diagnostic> {
        self.included_bytes += bytes.len() as u64;
        self.usage.add_text_bytes(bytes.len() as u64)?;
        if source.depth > MAX_XLINK_DEPTH || self.included_bytes > MAX_XLINK_BYTES {
            return Err(link.diagnostic(format!(
                "xlink goes past the limit of {MAX_XLINK_DEPTH} links in a row or {} MiB in all; \
                 check that the files do not include each other, or put them in the MPD",
                MAX_XLINK_BYTES >> 20
            )));
        }

        // The file may hold any number of elements, so it is given a root.
        let content = text::decode_utf16(bytes).unwrap_or_else(|| text::decode(bytes).into());
        let mut root = xml::parse(&format!("<linked>{content}</linked>")).map_err(|error| {
            link.diagnostic(format!("in {}, which it includes, {error}", quote(source.url)))
        })?;
        root.set_line(link.line);

        let mut elements = root.children;
        elements.retain(|element| element.name == link.name);
        Ok(elements)
    }
}
