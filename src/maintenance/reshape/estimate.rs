//! How much a new shape would copy. No I/O.

use serde::{Deserialize, Serialize};

use crate::catalog::{Library, Roster};
use crate::ecbc::{BackendSet, Layout};
use crate::write::target;

/// What a new shape takes.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reshaped {
    #[serde(flatten)]
    #[schema(value_type = Object)]
    pub layout: Layout,
    pub bytes_to_move: u64,
    pub backends: Vec<BackendSpace>,
    /// Pieces that could not be moved yet. The origin goes on trying.
    pub unsettled: usize,
}

/// One backend's space, in bytes.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Need)]
pub struct BackendSpace {
    pub id: usize,
    pub role: String,
    pub stored_bytes: u64,
    pub final_bytes: u64,
    /// The free space that it needs, at worst, before its old copies go.
    pub needed_bytes: u64,
}

pub fn estimate(library: &Library, roster: &Roster) -> Reshaped {
    let need = |id| BackendSpace { id, role: roster.role(id), ..BackendSpace::default() };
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
