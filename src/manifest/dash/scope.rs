//! What each level of an MPD passes down to the elements inside it.

use super::addressing::Addressing;
use super::builder::OutlineBuilder;
use super::side_files;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::limits::MAX_ALTERNATIVE_BASES;
use crate::manifest::text::quote;
use crate::manifest::url;

/// The base URL and segment addressing that apply inside an MPD, Period, AdaptationSet or
/// Representation: what the element inherits, together with what it adds.
pub struct Scope<'a> {
    /// The MPD's own URL, joined with the BaseURL of each level down to this one.
    pub base: String,
    /// What `base` would be with other relative BaseURLs, which a player may switch to.
    pub alternative_bases: Vec<String>,
    /// Whether any of those levels has a BaseURL.
    pub has_base_url: bool,
    pub addressing: Addressing<'a>,
}

impl<'a> Scope<'a> {
    /// The scope outside the root element of the MPD at `url`.
    pub fn root(url: &str) -> Self {
        Self {
            base: url.to_owned(),
            alternative_bases: Vec::new(),
            has_base_url: false,
            addressing: Addressing::default(),
        }
    }

    /// The scope inside `element`. Also records the other files and remote elements that it names.
    pub fn enter(
        &self,
        element: &'a Element,
        builder: &mut OutlineBuilder,
    ) -> Result<Self, Diagnostic> {
        let base_url = element.base_url();
        let base = builder.reference(&self.base, base_url, element.line)?.url;

        note_xlink(element, &base, builder)?;
        for list in element.children("SegmentList") {
            note_xlink(list, &base, builder)?;
        }
        side_files::note_named_by_children(element, &base, builder)?;

        Ok(Self {
            alternative_bases: self.alternative_bases_in(element, &base, builder)?,
            base,
            has_base_url: self.has_base_url || !base_url.is_empty(),
            addressing: self.addressing.within(element),
        })
    }

    /// Every base inside `element` that relative BaseURLs can give, other than `chosen`.
    fn alternative_bases_in(
        &self,
        element: &Element,
        chosen: &str,
        builder: &mut OutlineBuilder,
    ) -> Result<Vec<String>, Diagnostic> {
        let mut own = Vec::from_iter(element.children("BaseURL").map(|base| base.text.trim()));
        if own.is_empty() {
            own.push("");
        }
        own.retain(|base_url| url::is_relative(base_url));

        let mut bases = Vec::new();
        for outer in std::iter::once(&self.base).chain(&self.alternative_bases) {
            for base_url in &own {
                builder.usage.add_text_bytes((outer.len() + base_url.len()) as u64)?;
                let base = url::join(outer, base_url);
                if base == chosen || bases.contains(&base) {
                    continue;
                }
                if bases.len() == MAX_ALTERNATIVE_BASES {
                    builder.warn(element.diagnostic(format!(
                        "there are more than the limit of {MAX_ALTERNATIVE_BASES} alternative \
                         BaseURLs, and the rest are not searched; add the whole folder"
                    )));
                    return Ok(bases);
                }
                bases.push(base);
            }
        }
        Ok(bases)
    }
}

/// If the element's content is in a file that could not be included (§5.5), records that file and
/// warns that only a player will read it.
fn note_xlink(
    element: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    let Some(href) = element.xlink_href() else {
        return Ok(());
    };
    builder.warn(element.diagnostic(format!(
        "this {} comes from {} by xlink, which is not followed, so what that lists is served \
         but not ordered, and only if a whole folder or a push brings it; put it in the MPD",
        element.name,
        quote(href)
    )));
    builder.add_asset(base, href, element.line)
}
