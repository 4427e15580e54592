//! How many bytes a new shape copies, and how much space it needs on each backend. No I/O.

use serde::{Deserialize, Serialize};

use crate::catalog::{Roster, Shape, Title};
use crate::ecbc::{BackendSet, Layout};
use crate::write::target::Target;

/// The new shape, and the copying and space that it takes.
#[derive(Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reshaped {
    #[serde(flatten)]
    #[schema(value_type = Shape)]
    pub layout: Layout,
    /// The total size of the copies that must be written.
    pub bytes_to_move: u64,
    pub backends: Vec<BackendSpace>,
    /// The number of pieces that could not be moved yet. The origin goes on trying.
    pub unsettled: usize,
}

/// The space that one backend uses before, during and after a reshape.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Need)]
pub struct BackendSpace {
    pub id: usize,
    /// Its role in the new layout.
    pub role: String,
    /// The size of the pieces that it holds now.
    pub stored_bytes: u64,
    /// The size of the pieces that it will hold in the new layout.
    pub final_bytes: u64,
    /// The free space that it needs, at worst, before its old copies are deleted.
    pub needed_bytes: u64,
}

impl Reshaped {
    /// The estimate for `roster` in a store with no titles.
    pub(super) fn new(roster: &Roster) -> Self {
        let mut backends = Vec::new();
        for id in roster.all() {
            backends.push(BackendSpace { id, role: roster.role(id), ..BackendSpace::default() });
        }
        Self { layout: roster.layout, bytes_to_move: 0, backends, unsettled: 0 }
    }

    /// Adds what it takes to move `title` to where `roster` wants it.
    pub(super) fn count(&mut self, title: &Title, roster: &Roster) {
        let target = Target::new(title, roster);
        let missing_rows =
            target.wanted.rows.iter().filter(|(path, _)| title.rows.get(path).is_none());
        for backend in &mut self.backends {
            for placement in &target.pieces {
                backend.count(placement.piece.len, placement.piece.holders, placement.wanted);
            }
            for (_, row) in missing_rows.clone() {
                for &backends in row.parity_backends() {
                    backend.count(row.parity_len(), BackendSet::EMPTY, backends);
                }
            }
        }
        self.bytes_to_move = self.backends.iter().map(|backend| backend.needed_bytes).sum();
    }
}

impl BackendSpace {
    /// Adds one piece to the totals that it belongs in.
    fn count(&mut self, len: u32, holders: BackendSet, wanted: BackendSet) {
        let bytes = u64::from(len);
        let is_holder = holders.contains(self.id);
        let is_wanted = wanted.contains(self.id);

        if is_holder {
            self.stored_bytes += bytes;
        }
        if is_wanted {
            self.final_bytes += bytes;
        }
        if is_wanted && !is_holder {
            self.needed_bytes += bytes;
        }
    }
}
