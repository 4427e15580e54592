//! Walks an MPD from its Periods down to its Representations.

use super::builder::Reader;
use super::period::periods;
use super::representation::Plan;
use super::scope::Scope;
use super::xml::{self, Element};
use crate::manifest::diagnostic::Fault;
use crate::manifest::outline::{Outline, Role, Sequence};
use crate::manifest::text::quote;
use crate::manifest::track_id::TrackIds;
use crate::manifest::usage::Budget;

pub fn read(document: &str, url: &str, budget: &mut Budget) -> Result<Outline, Fault> {
    let mpd = xml::parse(document)?;
    if &*mpd.name != "MPD" {
        return Err(mpd.fault(format!(
            "the root element is {}, not MPD; replace the file with a DASH manifest",
            quote(&mpd.name)
        )));
    }
    let live = mpd.get("type") == Some("dynamic");
    let mut reader = Reader {
        budget,
        outline: Outline {
            live,
            segment_duration: mpd.duration("maxSegmentDuration")?.filter(|d| !d.is_zero()),
            ..Outline::default()
        },
    };
    let periods = periods(&mpd, live)?;
    let top = Scope { base: url.to_owned(), ..Scope::default() };
    let top = reader.enter(&top, &mpd)?;

    // Count every Representation before expanding any, so that too large an MPD is refused at once.
    let mut ids = TrackIds::default();
    let mut plans = Vec::new();
    for (position, period) in periods.iter().enumerate() {
        let in_period = reader.enter(&top, period.element)?;
        for set in period.element.children("AdaptationSet") {
            let in_set = reader.enter(&in_period, set)?;
            let set_role = role(set);
            for representation in set.children("Representation") {
                reader.budget.track()?;
                let scope = reader.enter(&in_set, representation)?;
                let id = ids.claim(&period.track_name(representation));
                let plan = Plan::new(id, representation, scope, period, &mut reader)?;
                let role = set_role.or(role(representation)).unwrap_or(Role::Main);
                let codecs = representation.get("codecs").or(set.get("codecs"));
                // Every Representation keeps its own copy of a value that it inherits.
                reader.budget.text(codecs.map_or(0, str::len) as u64)?;
                plans.extend(plan.map(|plan| (plan, role, codecs, position)));
            }
        }
    }
    for (plan, role, codecs, period) in plans {
        let codecs = codecs.map(str::to_owned);
        let sequence = Sequence { role: Some(role), codecs, period, ..plan.expand(&mut reader)? };
        reader.outline.sequences.push(sequence);
    }
    Ok(reader.outline)
}

/// What an AdaptationSet or a Representation says that it is.
fn role(element: &Element) -> Option<Role> {
    const TRICK_MODE: &str = "http://dashif.org/guidelines/trickmode";
    let mut properties = element.children("EssentialProperty");
    if properties.any(|property| property.get("schemeIdUri") == Some(TRICK_MODE)) {
        return Some(Role::Extra);
    }
    let kind = element.get("contentType").or(element.get("mimeType"))?;
    Some(match kind.split('/').next() {
        Some("video") => Role::Main,
        Some("audio") => Role::Audio,
        _ => Role::Extra,
    })
}
