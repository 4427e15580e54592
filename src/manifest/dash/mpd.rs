//! Walks an MPD from its Periods down to its Representations.

use super::builder::OutlineBuilder;
use super::period::read_periods;
use super::representation::CountedRepresentation;
use super::scope::Scope;
use super::xml::{self, Element};
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Outline, Role, Sequence};
use crate::manifest::text::quote;
use crate::manifest::track_id::TrackIds;
use crate::manifest::usage::TitleUsage;

pub fn read(document: &str, url: &str, usage: &mut TitleUsage) -> Result<Outline, Diagnostic> {
    let mpd = xml::parse(document)?;
    if &*mpd.name != "MPD" {
        return Err(mpd.diagnostic(format!(
            "the root element is {}, not MPD; replace the file with a DASH manifest",
            quote(&mpd.name)
        )));
    }
    let live = mpd.attribute("type") == Some("dynamic");
    let mut builder = OutlineBuilder {
        usage,
        outline: Outline {
            live,
            segment_duration: mpd.duration("maxSegmentDuration")?.filter(|d| !d.is_zero()),
            ..Outline::default()
        },
    };
    let periods = read_periods(&mpd, live)?;
    let top = Scope { base: url.to_owned(), ..Scope::default() };
    let top = builder.enter(&top, &mpd)?;

    // Count every Representation before expanding any, so that too large an MPD is refused at once.
    let mut ids = TrackIds::default();
    let mut representations = Vec::new();
    for (position, period) in periods.iter().enumerate() {
        let in_period = builder.enter(&top, period.element)?;
        for set in period.element.children("AdaptationSet") {
            let in_set = builder.enter(&in_period, set)?;
            let set_role = role(set);
            for representation in set.children("Representation") {
                builder.usage.add_track()?;
                let scope = builder.enter(&in_set, representation)?;
                let id = ids.claim(&period.track_name(representation));
                let counted =
                    CountedRepresentation::new(id, representation, scope, period, &mut builder)?;
                let role = set_role.or(role(representation)).unwrap_or(Role::Main);
                let codecs = representation.attribute("codecs").or(set.attribute("codecs"));
                // Every Representation keeps its own copy of a value that it inherits.
                builder.usage.add_text_bytes(codecs.map_or(0, str::len) as u64)?;
                representations.extend(counted.map(|counted| (counted, role, codecs, position)));
            }
        }
    }
    for (counted, role, codecs, period) in representations {
        let codecs = codecs.map(str::to_owned);
        let sequence =
            Sequence { role: Some(role), codecs, period, ..counted.expand(&mut builder)? };
        builder.outline.sequences.push(sequence);
    }
    Ok(builder.outline)
}

/// What an AdaptationSet or a Representation says that it is.
fn role(element: &Element) -> Option<Role> {
    const TRICK_MODE: &str = "http://dashif.org/guidelines/trickmode";
    let mut properties = element.children("EssentialProperty");
    if properties.any(|property| property.attribute("schemeIdUri") == Some(TRICK_MODE)) {
        return Some(Role::Extra);
    }
    let kind = element.attribute("contentType").or(element.attribute("mimeType"))?;
    Some(match kind.split('/').next() {
        Some("video") => Role::Main,
        Some("audio") => Role::Audio,
        _ => Role::Extra,
    })
}
