//! The roster that a reshape leads to. No I/O.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::error::ReshapeError;
use crate::backend::Spec;
use crate::catalog::{Roster, Seat};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params, Role};

/// A request for a new shape. A setting that is left out stays as it is.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reshape {
    /// The number of consecutive segments that can be read in parallel.
    pub k: Option<usize>,
    /// The most of those segments that one backend serves.
    pub t: Option<usize>,
    /// The number of backends that may be down.
    pub r: Option<usize>,
    /// The number of backends in the layout. By default it has all that are not drained.
    pub m: Option<usize>,
    #[schema(value_type = Option<String>)]
    pub layout: Option<LayoutKind>,
    /// The addresses of empty backends to add.
    #[schema(value_type = Vec<String>)]
    pub add: Vec<Spec>,
    /// The ids of backends to empty and then remove from the store.
    pub drain: Vec<usize>,
    /// Whether only to estimate the reshape, and change nothing.
    pub dry_run: bool,
}

/// The roster that `request` makes of `old`. Draining backends keep their seats, after those that
/// have a place in the layout.
pub fn next_roster(old: &Roster, request: &Reshape) -> Result<Roster, ReshapeError> {
    let old_params = old.layout.params();
    let params = Params::new(
        request.k.unwrap_or(old_params.k()),
        request.t.unwrap_or(old_params.t()),
        request.r.unwrap_or(old_params.r()),
    )?;
    if let Some(&id) = request.drain.iter().find(|&&id| id >= old.next_id) {
        return Err(ReshapeError::NoSuchBackend { id });
    }

    let mut roster = Roster { former: None, ..old.clone() };
    let mut staying = old.placed();
    for spec in &request.add {
        let id = match roster.seats.iter().find(|seat| seat.spec == *spec) {
            Some(seat) => seat.id,
            None => add_seat(&mut roster, spec.clone())?,
        };
        staying.insert(id);
    }
    staying -= request.drain.iter().copied().collect();

    let kind = request.layout.unwrap_or(old.layout.kind());
    let m = request.m.unwrap_or(staying.len().max(params.min_backends()));
    roster.layout = Layout::new(kind, params, Some(m))?;

    // A store of emulated backends makes as many more as it needs. It does not replace a drained
    // one, though, unless the request gives m.
    let is_emulated = old.seats.iter().all(|seat| matches!(seat.spec, Spec::Emulated(_)));
    let may_make_backends = is_emulated && (request.m.is_some() || request.drain.is_empty());
    while staying.len() < m {
        if !may_make_backends {
            return Err(ReshapeError::TooFewBackends { needed: m, remaining: staying.len() });
        }
        let spec = Spec::Emulated(roster.next_id);
        staying.insert(add_seat(&mut roster, spec)?);
    }

    let ids_by_place = assign_places(old, &roster.layout, staying);
    roster.seats.sort_by_key(|seat| {
        let place = ids_by_place.iter().position(|&id| id == seat.id);
        place.unwrap_or(usize::MAX)
    });
    Ok(roster)
}

/// Adds a seat for a new backend, and returns its id.
fn add_seat(roster: &mut Roster, spec: Spec) -> Result<usize, ReshapeError> {
    let id = roster.next_id;
    if id == BackendSet::CAPACITY {
        return Err(ReshapeError::OutOfBackendIds);
    }
    roster.seats.push(Seat { id, spec });
    roster.next_id += 1;
    Ok(id)
}

/// Chooses one of `backends` for each place of `layout`, and returns their ids in order of place.
///
/// A backend keeps its old place if it can. A full replica stays a full replica even if that changes
/// its place, because making a new one means copying everything.
fn assign_places(old: &Roster, layout: &Layout, backends: BackendSet) -> Vec<usize> {
    let old_replicas = old.ids(replica_places(&old.layout).collect());
    let old_places = BackendSet::below(old.layout.backends());
    let old_backend_at = |place| old.ids(BackendSet::of(place) & old_places);

    let all_places = 0..layout.backends();
    // In the consecutive layout, any places after the replicas hold no pieces.
    let places_with_pieces = match layout.kind() {
        LayoutKind::Consecutive => 0..replica_places(layout).end,
        _ => all_places.clone(),
    };

    let mut places = Places { ids: vec![None; layout.backends()], unplaced: backends };
    places.fill(replica_places(layout), |place| old_backend_at(place) & old_replicas);
    places.fill(replica_places(layout), |_| old_replicas);
    places.fill(places_with_pieces.clone(), old_backend_at);
    places.fill(places_with_pieces, |_| backends);
    places.fill(all_places, |_| backends);
    places.ids.into_iter().flatten().collect()
}

/// The places that hold a full replica, or the parity that takes its place. A store then goes from
/// one to the other without moving a stripe.
fn replica_places(layout: &Layout) -> Range<usize> {
    let params = layout.params();
    match layout.role(0) {
        Role::Stripe => params.width()..params.min_backends(),
        _ => 0..0,
    }
}

/// The places of a layout, while backends are being assigned to them.
struct Places {
    /// The id of the backend at each place, once it is chosen.
    ids: Vec<Option<usize>>,
    /// The backends that have no place yet.
    unplaced: BackendSet,
}

impl Places {
    /// Gives each empty one of `places` the first unplaced backend among its `candidates`, if any.
    fn fill(&mut self, places: Range<usize>, candidates: impl Fn(usize) -> BackendSet) {
        for place in places {
            if self.ids[place].is_none()
                && let Some(id) = (self.unplaced & candidates(place)).first()
            {
                self.ids[place] = Some(id);
                self.unplaced -= BackendSet::of(id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places_after(request: Reshape) -> Result<Vec<usize>, String> {
        let layout = Layout::new(LayoutKind::Consecutive, Params::new(3, 1, 2).unwrap(), None);
        let old = Roster::new(layout.unwrap(), (0..5).map(Spec::Emulated));
        let roster = next_roster(&old, &request).map_err(|error| error.to_string())?;
        Ok(roster.seats.iter().map(|seat| seat.id).collect())
    }

    #[test]
    fn replicas_stay_replicas() {
        let shape = |k, r| places_after(Reshape { k: Some(k), r: Some(r), ..Reshape::default() });
        assert_eq!(shape(4, 1).unwrap(), [0, 1, 2, 3, 4]);
        assert_eq!(shape(4, 2).unwrap(), [0, 1, 2, 5, 4, 3]);
        assert_eq!(shape(2, 2).unwrap(), [0, 1, 4, 3, 2]);
    }

    #[test]
    fn a_new_backend_takes_the_drained_ones_place() {
        let drain = |add: &[&str]| {
            let add = add.iter().map(|spec| spec.parse().unwrap()).collect();
            places_after(Reshape { drain: vec![1], add, ..Reshape::default() })
        };
        assert_eq!(drain(&["/disk"]).unwrap(), [0, 5, 2, 3, 4, 1]);
        assert!(drain(&[]).unwrap_err().contains("takes 5 backends and would have 4"));
    }
}
