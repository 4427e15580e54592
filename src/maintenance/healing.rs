//! Which backends count as dead, and whether their copies can be made again elsewhere.
//!
//! The mover does the copying. A dead backend stays a holder of its pieces, so if it returns nothing
//! has to be copied back, and the extra copies are swept.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Maintenance;
use crate::catalog::offload;
use crate::ecbc::{BackendSet, LayoutKind};
use crate::write::target::Availability;

/// After a copy has found no backend, healing is reported as having no room for this long. The
/// mover tries again well within that time.
const REFUSAL_MEMORY: Duration = Duration::from_secs(60);

/// What is being done about the backends that are dead.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Healing {
    /// Their copies are being made again on other backends.
    Copying,
    /// Every piece survives r failures without them.
    Done,
    /// Too few other backends are available, or those that are have refused the copies.
    NoRoom,
}

impl Maintenance {
    /// The backends that have been unavailable for longer than `--heal-after`.
    pub fn dead_backends(&self) -> BackendSet {
        let Some(heal_after) = self.settings.heal_after else {
            return BackendSet::EMPTY;
        };
        let members = self.catalog.fleet.members();
        let dead = members.iter().filter(|member| member.outage() >= Some(heal_after));
        dead.map(|member| member.id).collect()
    }

    /// How healing goes, or `None` if no backend is dead.
    pub async fn healing(&self) -> Option<Healing> {
        let Availability { placed, available, dead, copies } = self.availability();
        if (dead & placed).is_empty() {
            return None;
        }

        let library = self.catalog.library();
        let layout = library.roster.layout;
        // A row needs a backend for each of its shards.
        let is_parity = layout.kind() == LayoutKind::Parity;
        let needed = if is_parity { layout.params().min_backends() } else { copies };
        let fewest = offload(library.item_count(), move || {
            library.titles.values().filter_map(|title| title.fewest_copies(placed - dead)).min()
        });
        let fewest = fewest.await;
        let was_refused =
            self.last_heal_refusal.lock().is_some_and(|at| at.elapsed() < REFUSAL_MEMORY);
        Some(if fewest.is_none_or(|fewest| fewest >= copies) {
            Healing::Done
        } else if was_refused || (placed & available).len() < needed {
            Healing::NoRoom
        } else {
            Healing::Copying
        })
    }

    /// Which backends the mover can use now.
    pub(super) fn availability(&self) -> Availability {
        let roster = &self.catalog.peek().roster;
        let available = self.catalog.fleet.available();
        *self.missed.lock() |= roster.all() - available;
        Availability {
            placed: roster.placed(),
            available,
            dead: self.dead_backends() - available,
            copies: roster.copies(),
        }
    }
}
