//! Choosing the address at which this origin reaches each backend of the roster.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{OpenOptions, Roster, Seat};
use crate::backend::{Fleet, Member, Spec};

/// What this origin knows of where the backends are. The roster's addresses are only the last
/// resort, because a backend may have moved, and origins may reach it by different paths.
pub struct Addresses {
    pub options: OpenOptions,
    /// By backend id, the address at which its marker was found when the store was opened.
    pub found: BTreeMap<usize, Spec>,
    /// By backend id, the new backends that are connected but not in the fleet yet.
    pub joining: Mutex<BTreeMap<usize, Arc<Member>>>,
}

impl Addresses {
    /// Gives `fleet` one member for each seat of `roster`. A backend that cannot be connected to is
    /// logged and left out.
    pub fn update_fleet(&self, roster: &Roster, fleet: &Fleet) {
        let mut members = Vec::new();
        for seat in &roster.seats {
            let address = self.address(seat, roster);

            // Reuse a member if possible, so that it keeps its connections and its health.
            let existing = fleet.get(seat.id).or_else(|| self.joining.lock().remove(&seat.id));
            if let Some(member) = existing
                && member.spec == *address
            {
                members.push(member);
                continue;
            }

            match self.options.connect_member(seat.id, address) {
                Ok(member) => members.push(member),
                Err(error) => tracing::error!("{error:#}"),
            }
        }
        fleet.replace(members);
    }

    /// The address of the backend in `seat`.
    fn address<'a>(&'a self, seat: &'a Seat, roster: &Roster) -> &'a Spec {
        if let Some(spec) = self.found.get(&seat.id) {
            return spec;
        }

        // A bucket that joined with no endpoint is the given one of its name that nothing else uses.
        let given = &self.options.specs;
        let mut namesakes = given.iter().filter(|spec| {
            spec.without_endpoint() == seat.spec && self.is_new_address(spec, roster)
        });
        if !given.contains(&seat.spec)
            && let Some(spec) = namesakes.next()
            && namesakes.next().is_none()
        {
            return spec;
        }

        // The operator replaces a lost backend by giving a new address in its position in the list.
        if let Some(spec) = given.get(seat.id)
            && !given.contains(&seat.spec)
            && self.is_new_address(spec, roster)
            && !self.may_be_another_seat(spec, seat, roster)
        {
            return spec;
        }

        &seat.spec
    }

    /// Whether `spec` may be the bucket of another seat, which has no endpoint and was not found.
    fn may_be_another_seat(&self, spec: &Spec, seat: &Seat, roster: &Roster) -> bool {
        let plain = spec.without_endpoint();
        let is_missing = |other: &Seat| other.id != seat.id && !self.found.contains_key(&other.id);
        roster.seats.iter().any(|other| other.spec == plain && is_missing(other))
    }

    /// Whether `spec` is a real address that neither a marker nor the roster gives to any backend.
    fn is_new_address(&self, spec: &Spec, roster: &Roster) -> bool {
        !matches!(spec, Spec::Emulated(_))
            && self.found.values().all(|found| found != spec)
            && roster.seats.iter().all(|seat| seat.spec != *spec)
    }
}
