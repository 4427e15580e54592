//! DASH MPDs (ISO/IEC 23009-1): Periods, and what each level hands down to its Representations.

mod addressing;
mod template;
mod timeline;
mod xml;

use std::time::Duration;

use self::addressing::{Addressing, Plan};
use self::xml::Element;
use super::error::Fault;
use super::limits::{self, Budget};
use super::outline::{Outline, Reference, Role, Sequence};
use super::text::quote;
use super::track_id::TrackIds;
use super::url;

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

struct Reader<'a> {
    budget: &'a mut Budget,
    outline: Outline,
}

/// What an element inherits, together with what it adds.
#[derive(Default)]
struct Scope<'a> {
    base: String,
    has_base_url: bool,
    addressing: Addressing<'a>,
}

struct Period<'a> {
    element: &'a Element,
    /// What sets its tracks' ids apart from those of other Periods.
    label: Option<String>,
    length: Option<Duration>,
    is_last: bool,
}

impl Reader<'_> {
    fn enter<'a>(&mut self, outer: &Scope<'a>, element: &'a Element) -> Result<Scope<'a>, Fault> {
        // Several BaseURLs are alternatives (§5.6.5). A relative one is the copy on this server.
        let alternatives = element.children("BaseURL").map(|base| base.text.trim());
        let own = alternatives.min_by_key(|base| !url::is_relative(base));
        let own = own.unwrap_or_default();
        let base = self.reference(&outer.base, own, element.line)?.url;

        self.link(element, &base)?;
        for list in element.children("SegmentList") {
            self.link(list, &base)?;
        }
        // The keys of whole-segment encryption (ISO/IEC 23009-4).
        for protection in element.children("ContentProtection") {
            for crypto in protection.children("CryptoPeriod") {
                if let Some(key) = crypto.get("keyUriTemplate").filter(|k| !k.contains('$')) {
                    self.asset(&base, key, crypto.line)?;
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
    fn link(&mut self, element: &Element, base: &str) -> Result<(), Fault> {
        const REMOVED: &str = "urn:mpeg:dash:resolve-to-zero:2013";
        let Some(link) = element.link().filter(|&link| link != REMOVED) else {
            return Ok(());
        };
        self.warn(element.fault(format!(
            "this {} comes from {} by xlink, which is not followed, so what that lists is served \
             but not ordered; put it in the MPD to have it ordered",
            element.name,
            quote(link)
        )));
        self.asset(base, link, element.line)
    }

    fn asset(&mut self, base: &str, url: &str, line: u32) -> Result<(), Fault> {
        let asset = self.reference(base, url, line)?;
        self.outline.assets.push(asset);
        Ok(())
    }

    fn reference(&mut self, base: &str, url: &str, line: u32) -> Result<Reference, Fault> {
        limits::check_url_length(base.len() + url.len(), line)?;
        self.budget.urls(1, base.len() + url.len())?;
        Ok(Reference { url: url::join(base, url), range: None, line })
    }

    fn warn(&mut self, warning: Fault) {
        if self.outline.warnings.len() < limits::MAX_WARNINGS {
            self.outline.warnings.push(warning);
        }
    }
}

impl Period<'_> {
    fn track_name(&self, representation: &Element) -> String {
        let id = representation.get("id").unwrap_or_default();
        match &self.label {
            Some(label) => format!("{label}-{id}"),
            None => id.to_owned(),
        }
    }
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

/// The Periods, each with its length where §5.3.2.1 gives one.
fn periods(mpd: &Element, live: bool) -> Result<Vec<Period<'_>>, Fault> {
    let elements: Vec<&Element> = mpd.children("Period").collect();
    if elements.is_empty() {
        return Err(mpd.fault("the MPD has no Period; package the title again"));
    }
    let total = mpd.duration("mediaPresentationDuration")?;
    let mut periods = Vec::new();
    let mut previous_end = Some(Duration::ZERO);
    for (position, &element) in elements.iter().enumerate() {
        let start = element.duration("start")?.or(previous_end);
        let stated = element.duration("duration")?;
        let next = elements.get(position + 1);
        let length = match next {
            Some(next) => (next.duration("start")?.zip(start))
                .map(|(end, start)| end.saturating_sub(start))
                .or(stated),
            // Some packagers count the presentation's length from a late first Period.
            None => stated.or_else(|| total?.checked_sub(start?).or(total)),
        };
        previous_end = start.zip(length).and_then(|(s, l)| s.checked_add(l));

        // A live MPD gains and loses Periods, so an id must not depend on which others it has now.
        // Packagers call the first one 0, and leaving that bare keeps ids when the stream ends.
        let id = element.get("id").filter(|id| !id.is_empty());
        let label = id.map_or_else(|| position.to_string(), |id| id.chars().take(40).collect());
        periods.push(Period {
            element,
            label: (label != "0" && (live || elements.len() > 1)).then_some(label),
            length,
            is_last: next.is_none(),
        });
    }
    Ok(periods)
}
