//! What each level of an MPD passes down to the elements inside it.

use super::addressing::Addressing;
use super::builder::OutlineBuilder;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::text::quote;
use crate::manifest::url;

/// The `xlink:href` that tells a player to drop the element, and so names no file.
const RESOLVE_TO_ZERO: &str = "urn:mpeg:dash:resolve-to-zero:2013";

/// The base URL and segment addressing that apply inside an MPD, Period, AdaptationSet or
/// Representation: what the element inherits, together with what it adds.
pub struct Scope<'a> {
    /// The MPD's own URL, joined with the BaseURL of each level down to this one.
    pub base: String,
    /// Whether any of those levels has a BaseURL.
    pub has_base_url: bool,
    pub addressing: Addressing<'a>,
}

impl<'a> Scope<'a> {
    /// The scope outside the root element of the MPD at `url`.
    pub fn root(url: &str) -> Self {
        Self { base: url.to_owned(), has_base_url: false, addressing: Addressing::default() }
    }

    /// The scope inside `element`. Also records the keys and remote elements that it names.
    pub fn enter(
        &self,
        element: &'a Element,
        builder: &mut OutlineBuilder,
    ) -> Result<Self, Diagnostic> {
        let base_url = own_base_url(element);
        let base = builder.reference(&self.base, base_url, element.line)?.url;

        note_xlink(element, &base, builder)?;
        for list in element.children("SegmentList") {
            note_xlink(list, &base, builder)?;
        }
        note_keys(element, &base, builder)?;

        Ok(Self {
            base,
            has_base_url: self.has_base_url || !base_url.is_empty(),
            addressing: self.addressing.within(element),
        })
    }
}

/// The element's BaseURL, or an empty string.
///
/// Several BaseURLs are alternatives (§5.6.5). The first relative one is preferred, because it
/// names the copy on this server.
fn own_base_url(element: &Element) -> &str {
    let alternatives = || element.children("BaseURL").map(|base| base.text.trim());
    let relative = alternatives().find(|base| url::is_relative(base));
    relative.or(alternatives().next()).unwrap_or_default()
}

/// If the element's content is in another file (§5.5), records that file and warns that only a
/// player will read it.
fn note_xlink(
    element: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    let Some(href) = element.xlink_href().filter(|&href| href != RESOLVE_TO_ZERO) else {
        return Ok(());
    };
    builder.warn(element.diagnostic(format!(
        "this {} comes from {} by xlink, which is not followed, so what that lists is served \
         but not ordered; put it in the MPD to have it ordered",
        element.name,
        quote(href)
    )));
    builder.add_asset(base, href, element.line)
}

/// Records the keys of whole-segment encryption (ISO/IEC 23009-4) that have a fixed URL.
fn note_keys(
    element: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    for protection in element.children("ContentProtection") {
        for crypto_period in protection.children("CryptoPeriod") {
            if let Some(key_url) = crypto_period.attribute("keyUriTemplate")
                && !key_url.contains('$')
            {
                builder.add_asset(base, key_url, crypto_period.line)?;
            }
        }
    }
    Ok(())
}
