//! Walks an MPD from its Periods down to its Representations.

use super::builder::OutlineBuilder;
use super::period::{Period, read_periods};
use super::representation::CountedRepresentation;
use super::scope::Scope;
use super::xlink;
use super::xml::{self, Element};
use crate::manifest::diagnostic::Diagnostic;
use crate::manifest::outline::{Outline, ReadFile, Role, Sequence};
use crate::manifest::text::quote;
use crate::manifest::track_id::TrackIds;
use crate::manifest::usage::TitleUsage;

/// The scheme of the `EssentialProperty` that marks video meant only for fast forward and rewind.
const TRICK_MODE_SCHEME: &str = "http://dashif.org/guidelines/trickmode";

/// A Representation that has been counted, and what its [`Sequence`] will say about it.
struct PendingSequence<'a> {
    representation: CountedRepresentation<'a>,
    role: Role,
    codecs: Option<&'a str>,
    /// The position of its Period in the MPD.
    period: usize,
}

/// Reads the MPD that was found at `url`. `read_file` gives the files that it includes by xlink.
pub fn read(
    document: &str,
    url: &str,
    read_file: &mut ReadFile,
    usage: &mut TitleUsage,
) -> Result<Outline, Diagnostic> {
    let mut mpd = xml::parse(document)?;
    if &*mpd.name != "MPD" {
        return Err(mpd.diagnostic(format!(
            "the root element is {}, not MPD; replace the file with a DASH manifest",
            quote(&mpd.name)
        )));
    }

    xlink::resolve_links(&mut mpd, url, read_file, usage)?;

    let live = mpd.attribute("type") == Some("dynamic");
    let segment_duration = mpd.duration("maxSegmentDuration")?.filter(|max| !max.is_zero());
    let stated_duration = mpd.duration("mediaPresentationDuration")?;
    let outline = Outline { live, segment_duration, stated_duration, ..Outline::default() };
    let mut builder = OutlineBuilder { usage, outline };

    for location in mpd.children("Location") {
        let reference = builder.reference(url, location.text.trim(), location.line)?;
        builder.outline.locations.push(reference);
    }

    let periods = read_periods(&mpd, live)?;
    let mpd_scope = Scope::root(url).enter(&mpd, &mut builder)?;

    // Count all segments before building any URL, so that an oversized MPD is refused quickly.
    for pending in count_representations(&periods, &mpd_scope, &mut builder)? {
        let sequence = Sequence {
            role: Some(pending.role),
            codecs: pending.codecs.map(str::to_owned),
            period: pending.period,
            ..pending.representation.expand(&mut builder)?
        };
        builder.outline.sequences.push(sequence);
    }
    Ok(builder.outline)
}

/// Counts the segments of every Representation, and returns those whose segments can be listed.
fn count_representations<'a>(
    periods: &[Period<'a>],
    mpd_scope: &Scope<'a>,
    builder: &mut OutlineBuilder,
) -> Result<Vec<PendingSequence<'a>>, Diagnostic> {
    let mut ids = TrackIds::default();
    let mut pending = Vec::new();
    for (position, period) in periods.iter().enumerate() {
        let period_scope = mpd_scope.enter(period.element, builder)?;

        for set in period.element.children("AdaptationSet") {
            let set_scope = period_scope.enter(set, builder)?;
            let set_role = stated_role(set);

            for element in set.children("Representation") {
                builder.usage.add_track()?;
                let scope = set_scope.enter(element, builder)?;
                let id = ids.claim(&period.track_name(element));
                let counted = CountedRepresentation::new(id, element, scope, period, builder)?;

                let role = set_role.or(stated_role(element)).unwrap_or(Role::Main);
                let codecs = element.attribute("codecs").or(set.attribute("codecs"));
                // Every Representation keeps its own copy of a value that it inherits.
                builder.usage.add_text_bytes(codecs.map_or(0, str::len) as u64)?;

                if let Some(representation) = counted {
                    pending.push(PendingSequence {
                        representation,
                        role,
                        codecs,
                        period: position,
                    });
                }
            }
        }
    }
    Ok(pending)
}

/// The role of an AdaptationSet or a Representation, if the element itself states one.
fn stated_role(element: &Element) -> Option<Role> {
    for property in element.children("EssentialProperty") {
        if property.attribute("schemeIdUri") == Some(TRICK_MODE_SCHEME) {
            return Some(Role::Extra);
        }
    }

    let media_type = element.attribute("contentType").or(element.attribute("mimeType"))?;
    match media_type.split('/').next() {
        Some("video") => Some(Role::Main),
        Some("audio") => Some(Role::Audio),
        _ => Some(Role::Extra),
    }
}
