//! What each level of an MPD passes down to the elements inside it.

use super::addressing::Addressing;
use super::builder::OutlineBuilder;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::text::quote;
use crate::manifest::url;

/// What an element inherits, together with what it adds.
#[derive(Default)]
pub struct Scope<'a> {
    pub base: String,
    pub has_base_url: bool,
    pub addressing: Addressing<'a>,
}

impl OutlineBuilder<'_> {
    pub fn enter<'a>(
        &mut self,
        outer: &Scope<'a>,
        element: &'a Element,
    ) -> Result<Scope<'a>, Diagnostic> {
        // Several BaseURLs are alternatives (§5.6.5). A relative one is the copy on this server.
        let alternatives = element.children("BaseURL").map(|base| base.text.trim());
        let own = alternatives.min_by_key(|base| !url::is_relative(base));
        let own = own.unwrap_or_default();
        let base = self.reference(&outer.base, own, element.line)?.url;

        self.note_xlink(element, &base)?;
        for list in element.children("SegmentList") {
            self.note_xlink(list, &base)?;
        }
        // The keys of whole-segment encryption (ISO/IEC 23009-4).
        for protection in element.children("ContentProtection") {
            for crypto in protection.children("CryptoPeriod") {
                if let Some(key) = crypto.attribute("keyUriTemplate").filter(|k| !k.contains('$')) {
                    self.add_asset(&base, key, crypto.line)?;
                }
            }
        }
        Ok(Scope {
            base,
            has_base_url: outer.has_base_url || !own.is_empty(),
            addressing: outer.addressing.within(element),
        })
    }

    /// Notes a remote element (§5.5), which only a player fetches.
    fn note_xlink(&mut self, element: &Element, base: &str) -> Result<(), Diagnostic> {
        const REMOVED: &str = "urn:mpeg:dash:resolve-to-zero:2013";
        let Some(link) = element.xlink_href().filter(|&link| link != REMOVED) else {
            return Ok(());
        };
        self.warn(element.diagnostic(format!(
            "this {} comes from {} by xlink, which is not followed, so what that lists is served \
             but not ordered; put it in the MPD to have it ordered",
            element.name,
            quote(link)
        )));
        self.add_asset(base, link, element.line)
    }
}
