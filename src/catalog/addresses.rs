//! Choosing the address at which this origin reaches each backend of the roster.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{OpenOptions, Roster, Seat};
use crate::backend::{Fleet, Member, Spec};

/// Where this origin reaches each backend.
pub struct Addresses {
    pub options: OpenOptions,
    /// The given backends that showed a marker at the start.
    pub found: BTreeMap<usize, Spec>,
    pub joining: Mutex<BTreeMap<usize, Arc<Member>>>,
}

impl Addresses {
    /// Makes the fleet match the roster.
    pub fn update_fleet(&self, roster: &Roster, fleet: &Fleet) {
        let member = |seat: &Seat| {
            let known = fleet.get(seat.id).or_else(|| self.joining.lock().remove(&seat.id));
            let known = known.filter(|member| member.spec == *self.address(seat, roster));
            let opened = || self.options.connect_member(seat.id, self.address(seat, roster));
            known.or_else(|| opened().inspect_err(|error| tracing::error!("{error:#}")).ok())
        };
        fleet.replace(roster.seats.iter().filter_map(member).collect());
    }

    /// A backend is where its marker was found. Failing that, a new address in its position of the
    /// command line is its replacement. Failing that, it is where it was when it joined.
    fn address<'a>(&'a self, seat: &'a Seat, roster: &Roster) -> &'a Spec {
        let given = &self.options.specs;
        let replaces = |spec: &&Spec| {
            !matches!(spec, Spec::Emulated(_))
                && !given.contains(&seat.spec)
                && self.found.values().all(|found| found != *spec)
                && roster.seats.iter().all(|other| other.spec != **spec)
        };
        self.found.get(&seat.id).or(given.get(seat.id).filter(replaces)).unwrap_or(&seat.spec)
    }
}
