//! Changing the store's shape while it serves: a new roster, and then the mover does the rest.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use super::Maintenance;
use crate::backend::Spec;
use crate::catalog::{Change, Library, Roster, Seat, Transaction, offload};
use crate::ecbc::{BackendSet, Layout, LayoutKind, Params};
use crate::write::{Conflict, Error, ProgressMeter, target};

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

/// What a new shape takes.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reshaped {
    #[serde(flatten)]
    #[schema(value_type = Object)]
    pub layout: Layout,
    pub bytes_to_move: u64,
    pub backends: Vec<Need>,
    /// Pieces that could not be moved yet. The origin goes on trying.
    pub unsettled: usize,
}

/// One backend's space, in bytes.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Need {
    pub id: usize,
    pub role: String,
    pub stored_bytes: u64,
    pub final_bytes: u64,
    /// The free space that it needs, at worst, before its old copies go.
    pub needed_bytes: u64,
}

/// Why the store did not take a new shape.
#[derive(Debug, thiserror::Error)]
pub enum ReshapeError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Write(#[from] Error),
}

impl From<crate::catalog::Error> for ReshapeError {
    fn from(error: crate::catalog::Error) -> Self {
        Self::Write(error.into())
    }
}

impl Maintenance {
    /// Takes the new shape, and returns when all that can be moved has been.
    pub async fn reshape(
        &self,
        request: &Reshape,
        meter: &ProgressMeter,
    ) -> Result<Reshaped, ReshapeError> {
        let turn = self.reshaping.try_lock().or(Err(Error::Conflict(Conflict::ReshapeStarting)))?;
        if !request.dry_run {
            self.end_joint_quorum().await?;
        }
        let library = self.catalog.library();
        let roster = next_roster(&library.roster, request).map_err(ReshapeError::Invalid)?;
        let (before, after) = (library.roster.clone(), roster.clone());
        let mut outcome = offload(library.file_count(), move || estimate(&library, &after)).await;
        if request.dry_run {
            return Ok(outcome);
        }
        if roster != *before {
            self.adopt(&before, roster).await?;
        }
        drop(turn);
        meter.start("copying", outcome.bytes_to_move);
        (_, outcome.unsettled) = self.place_all_titles(meter).await?;
        meter.start("sweeping", 0);
        self.sweep_everything().await?;
        self.finish_reshaping().await?;
        Ok(outcome)
    }

    /// Takes a reshape on from wherever a crash or the mover has left it.
    pub async fn finish_reshaping(&self) -> Result<(), Error> {
        let roster = self.catalog.peek().roster.clone();
        if roster.former.is_none() && roster.all() == roster.placed() {
            return Ok(());
        }
        let _turn = self.reshaping.lock().await;
        self.end_joint_quorum().await?;
        if self.drained().await.is_empty() {
            return Ok(());
        }
        // A backend leaves empty, if it is there to be emptied.
        self.scan_all_titles().await;
        let transaction = self.catalog.begin().await?;
        let live = self.catalog.fleet.available();
        let is_empty =
            |&id: &usize| self.writer.pins.orphans_on(BackendSet::of(id) & live, None) == 0;
        let leaving: BackendSet = self.drained().await.iter().filter(is_empty).collect();
        if !leaving.is_empty() {
            let mut roster = Roster::clone(&transaction.library().roster);
            roster.seats.retain(|seat| !leaving.contains(seat.id));
            transaction.commit(vec![Change::Roster(roster)]).await?;
            leaving
                .iter()
                .for_each(|id| tracing::info!("backend {id} is drained and can be taken away"));
        }
        Ok(())
    }

    async fn adopt(&self, before: &Roster, roster: Roster) -> Result<(), ReshapeError> {
        let before = &self.enlist_newcomers(before, &roster).await?;
        let joint = Roster { former: Some(before.quorum()), ..roster };
        let transaction = self.begin_from(before).await?;
        // A shape whose catalog could not be read now would leave no way back.
        let live = self.catalog.fleet.available() | (joint.all() - before.all());
        if !joint.is_complete_on(live) || !joint.is_durable_on(live) {
            return Err(Error::Conflict(Conflict::TooManyBackendsOut).into());
        }
        transaction.commit(vec![Change::Roster(joint)]).await?;
        Ok(self.end_joint_quorum().await?)
    }

    /// Makes backends of the seats that `roster` adds, and returns the roster that is then in force.
    async fn enlist_newcomers(
        &self,
        before: &Roster,
        roster: &Roster,
    ) -> Result<Roster, ReshapeError> {
        let refused = |spec: &Spec, why: &dyn Display| {
            ReshapeError::Invalid(format!("cannot add {}: {why:#}", spec.describe()))
        };
        let mut newcomers = Vec::new();
        for seat in roster.seats.iter().filter(|seat| seat.id >= before.next_id) {
            let recruited = self.catalog.connect_new_backend(seat).await;
            newcomers.push(recruited.map_err(|why| refused(&seat.spec, &why))?);
        }
        // The ids are spent first. Otherwise a reshape that failed would leave a marker which passes
        // for that of the next backend to join.
        let reserved = Roster { next_id: roster.next_id, ..before.clone() };
        if reserved != *before {
            let transaction = self.begin_from(before).await?;
            transaction.commit(vec![Change::Roster(reserved.clone())]).await?;
        }
        for member in newcomers {
            let enlisted = self.catalog.fill_backend(&member).await?;
            enlisted.map_err(|why| refused(&member.spec, &why))?;
        }
        Ok(reserved)
    }

    async fn begin_from(&self, roster: &Roster) -> Result<Transaction<'_>, Error> {
        let transaction = self.catalog.begin().await?;
        if *transaction.library().roster != *roster {
            return Err(Error::Conflict(Conflict::ShapeChanged));
        }
        Ok(transaction)
    }

    /// Gives the new quorum the whole catalog, after which the former one has no say.
    async fn end_joint_quorum(&self) -> Result<(), Error> {
        let mut transaction = self.catalog.begin().await?;
        let roster = Roster::clone(&transaction.library().roster);
        if roster.former.is_some() {
            transaction.checkpoint().await?;
            transaction.commit(vec![Change::Roster(Roster { former: None, ..roster })]).await?;
            // Lest a start depend on an entry that only the former quorum has.
            self.catalog.begin().await?.checkpoint().await?;
        }
        Ok(())
    }

    /// The draining backends that no title names any more.
    async fn drained(&self) -> BackendSet {
        let library = self.catalog.library();
        offload(library.file_count(), move || {
            let draining = library.roster.all() - library.roster.placed();
            let holds = |id| {
                library
                    .titles
                    .values()
                    .any(|title| title.summary().stored_on(BackendSet::of(id)) > 0)
            };
            draining.iter().filter(|&id| !holds(id)).collect()
        })
        .await
    }
}

fn next_roster(old: &Roster, request: &Reshape) -> Result<Roster, String> {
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

fn estimate(library: &Library, roster: &Roster) -> Reshaped {
    let need = |id| Need { id, role: roster.role(id), ..Need::default() };
    let mut backends: Vec<_> = roster.all().iter().map(need).collect();
    for item in library.titles.values().flat_map(|title| target::placements(title, roster)) {
        for need in &mut backends {
            let bytes = |set: BackendSet| {
                if set.contains(need.id) { u64::from(item.piece.len) } else { 0 }
            };
            need.stored_bytes += bytes(item.piece.holders);
            need.final_bytes += bytes(item.wanted);
            need.needed_bytes += bytes(item.wanted - item.piece.holders);
        }
    }
    let bytes_to_move = backends.iter().map(|need| need.needed_bytes).sum();
    Reshaped { layout: roster.layout, bytes_to_move, backends, unsettled: 0 }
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
