//! The files that an MPD names apart from its segments: keys, fonts, indexes and other manifests.

use super::addressing::Addressing;
use super::builder::OutlineBuilder;
use super::template::Template;
use super::xml::Element;
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::LinkKind;
use crate::manifest::url;

/// The scheme of a property that names a font for subtitles (ETSI TS 103 285).
const FONT_SCHEME: &str = "urn:dvb:dash:fontdownload:2014";
/// The schemes of properties whose value lists MPDs to play next, or to play after an error.
const NEXT_MPD_SCHEMES: [&str; 2] =
    ["urn:mpeg:dash:mpd-chaining:2016", "urn:mpeg:dash:fallback:2016"];
/// The attributes that name keys and initialization vectors for whole-segment encryption
/// (ISO/IEC 23009-4).
const KEY_ATTRIBUTES: [&str; 2] = ["keyUriTemplate", "ivUriTemplate"];

/// Records the files that the children of an MPD, Period, AdaptationSet or Representation name.
pub fn note_named_by_children(
    element: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    for child in &element.children {
        match &*child.name {
            "ContentProtection" => note_keys(child, element, base, builder)?,
            "EssentialProperty" | "SupplementalProperty" => note_property(child, base, builder)?,
            "EventStream" => note_inserted_mpds(child, base, builder)?,
            "ContentSteering" => {
                builder.add_link(LinkKind::Json, base, child.text.trim(), child.line)?;
            }
            "ImportedMPD" => {
                builder.add_link(LinkKind::Manifest, base, child.text.trim(), child.line)?;
            }
            "InitializationSet" => {
                if let Some(url) = child.attribute("initialization") {
                    builder.add_asset(base, url, child.line)?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// Records a Representation's separate index and its bitstream switching segment.
pub fn note_named_by_addressing(
    addressing: &Addressing,
    representation: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    let elements = [addressing.representation_index(), addressing.bitstream_switching()];
    for element in elements.into_iter().flatten() {
        if let Some(url) = element.url("sourceURL")? {
            builder.add_asset(base, url, element.line)?;
        }
    }

    // Players can do without this segment, so a mistake in its template refuses nothing.
    if let Ok(Some(template)) = addressing.template("bitstreamSwitching", representation) {
        builder.add_pattern(base, &template.pattern(), template.line)?;
    }
    Ok(())
}

fn note_keys(
    protection: &Element,
    parent: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    for period in protection.children("CryptoPeriod").chain(protection.children("CryptoTimeline")) {
        for name in KEY_ATTRIBUTES {
            if period.attribute(name).is_some()
                && let Ok(template) = Template::new(period, name, parent)
            {
                builder.add_asset(base, &template.pattern(), period.line)?;
            }
        }
    }
    Ok(())
}

fn note_property(
    property: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    let scheme = property.attribute("schemeIdUri").unwrap_or_default();
    if scheme == FONT_SCHEME
        && let Some(url) = property.prefixed_attribute("url")
    {
        builder.add_asset(base, url, property.line)?;
    }

    if NEXT_MPD_SCHEMES.contains(&scheme) {
        let urls = property.attribute("value").unwrap_or_default().split_whitespace();
        for url in urls.filter(|url| url::is_relative(url)) {
            builder.add_link(LinkKind::Manifest, base, url, property.line)?;
        }
    }
    Ok(())
}

/// Records the MPDs that events insert, which is how DASH plays an interstitial.
fn note_inserted_mpds(
    stream: &Element,
    base: &str,
    builder: &mut OutlineBuilder,
) -> Result<(), Diagnostic> {
    for event in stream.children("Event") {
        let inserted = event.child("InsertPresentation").or(event.child("ReplacePresentation"));
        if let Some(inserted) = inserted
            && let Some(url) = inserted.attribute("uri").or(inserted.attribute("url"))
        {
            builder.add_link(LinkKind::Manifest, base, url, inserted.line)?;
        }
    }
    Ok(())
}
