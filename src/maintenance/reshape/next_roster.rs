//! The roster that a reshape leads to. No I/O.

use serde::{Deserialize, Serialize};

use crate::backend::Spec;
use crate::catalog::{Roster, Seat};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};

/// The shape to take. What is left out stays as it is.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Reshape {
    pub k: Option<usize>,
    pub t: Option<usize>,
    pub r: Option<usize>,
    pub m: Option<usize>,
    #[schema(value_type = Option<String>)]
    pub layout: Option<LayoutKind>,
    /// Addresses of empty backends.
    #[schema(value_type = Vec<String>)]
    pub add: Vec<Spec>,
    /// Ids of backends to empty and let go.
    pub drain: Vec<usize>,
    pub dry_run: bool,
}

pub fn next_roster(old: &Roster, request: &Reshape) -> Result<Roster, String> {
    let was = old.layout.params();
    let params = Params::new(
        request.k.unwrap_or(was.k()),
        request.t.unwrap_or(was.t()),
        request.r.unwrap_or(was.r()),
    );
    let params = params.map_err(|error| error.to_string())?;
    if let Some(id) = request.drain.iter().find(|&&id| id >= old.next_id) {
        return Err(format!("there is no backend {id} to drain; `stripecast status` lists them"));
    }

    let (mut seats, mut next_id) = (old.seats.clone(), old.next_id);
    let mut staying = old.placed();
    let mut join = |seats: &mut Vec<Seat>, spec: Option<&Spec>| {
        if let Some(seat) = seats.iter().find(|seat| Some(&seat.spec) == spec) {
            return Ok(seat.id);
        }
        if next_id == BackendSet::CAPACITY {
            return Err(format!(
                "a store can have {next_id} backends in its lifetime, and this one has had them"
            ));
        }
        seats.push(Seat { id: next_id, spec: spec.cloned().unwrap_or(Spec::Emulated(next_id)) });
        next_id += 1;
        Ok(next_id - 1)
    };
    for spec in &request.add {
        staying.insert(join(&mut seats, Some(spec))?);
    }
    staying -= request.drain.iter().copied().collect();

    // Emulated backends are there for the asking, though not in place of one that is to go.
    let least = params.min_backends();
    let emulated = old.seats.iter().all(|seat| matches!(seat.spec, Spec::Emulated(_)));
    let m = request.m.unwrap_or(staying.len().max(least));
    let layout = Layout::new(request.layout.unwrap_or(old.layout.kind()), params, Some(m));
    let layout = layout.map_err(|error| error.to_string())?;
    while staying.len() < m {
        if !emulated || (request.m.is_none() && !request.drain.is_empty()) {
            return Err(format!(
                "this shape takes {m} backends and would have {}; add more with --add",
                staying.len()
            ));
        }
        staying.insert(join(&mut seats, None)?);
    }

    let order = assign_places(old, &layout, staying);
    seats.sort_by_key(|seat| order.iter().position(|&id| id == seat.id).unwrap_or(usize::MAX));
    Ok(Roster { layout, seats, next_id, former: None })
}

/// The backend for each place. Each keeps its place if it can, but a full replica stays one
/// wherever the replicas now start, since making another would mean copying everything.
fn assign_places(old: &Roster, layout: &Layout, mut free: BackendSet) -> Vec<usize> {
    let replicas = |layout: &Layout| match (layout.kind(), layout.params()) {
        (LayoutKind::Consecutive, params) => params.width()..params.width() + params.r(),
        _ => 0..0,
    };
    let full = old.ids(replicas(&old.layout).collect());
    let incumbent =
        |place| old.ids(BackendSet::of(place) & BackendSet::below(old.layout.backends()));
    let mut places = vec![None; layout.backends()];
    let mut fill = |range: std::ops::Range<usize>, eligible: &dyn Fn(usize) -> BackendSet| {
        for place in range {
            places[place] = places[place].or((free & eligible(place)).first());
            free -= places[place].into_iter().collect();
        }
    };
    let (everywhere, anyone) = (0..layout.backends(), BackendSet::below(BackendSet::CAPACITY));
    fill(replicas(layout), &|place| incumbent(place) & full);
    fill(replicas(layout), &|_| full);
    let working = if layout.kind() == LayoutKind::Consecutive {
        0..replicas(layout).end
    } else {
        everywhere.clone()
    };
    fill(working.clone(), &incumbent);
    fill(working, &|_| anyone);
    fill(everywhere, &|_| anyone);
    places.into_iter().flatten().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn places_after(request: Reshape) -> Result<Vec<usize>, String> {
        let layout = Layout::new(LayoutKind::Consecutive, Params::new(3, 1, 2).unwrap(), None);
        let old = Roster::new(layout.unwrap(), (0..5).map(Spec::Emulated));
        Ok(next_roster(&old, &request)?.seats.iter().map(|seat| seat.id).collect())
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
