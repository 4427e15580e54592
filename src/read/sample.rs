//! Picking another piece on a backend, to test the backend with.

use crate::backend::ObjectRef;
use crate::catalog::Library;

/// How many random pieces are considered in the search for one as large as the failed read.
const MAX_SAMPLES: usize = 16;

/// Looks at random for another piece on `backend` that is at least half as large as `failed_read`.
pub fn similar_piece(
    library: &Library,
    backend: usize,
    failed_read: &ObjectRef,
) -> Option<ObjectRef> {
    (0..MAX_SAMPLES)
        .filter_map(|_| random_piece(library, backend))
        .find(|object| object.key != failed_read.key && object.len >= failed_read.len / 2)
}

/// A random segment's first piece or another shard of its row, if `backend` holds one. A title that is
/// not in memory gives its index's first piece.
fn random_piece(library: &Library, backend: usize) -> Option<ObjectRef> {
    let title_index = fastrand::choice(0..library.titles.len())?;
    let stored = library.titles.values().nth(title_index)?;
    let Some(title) = stored.in_memory() else {
        let piece = stored.index_pieces().first()?;
        return piece.holders.contains(backend).then(|| piece.object_ref(stored.id()));
    };
    let track = fastrand::choice(&title.tracks)?;
    let segment_index = fastrand::choice(0..track.segments.len())?;
    let segment = track.segments.get(segment_index)?;

    let piece = title.pieces_of(segment).first()?;
    let shards = title.rows.with(piece.hash).take(1).flat_map(|(_, row)| row.shards());
    let held = [piece].into_iter().chain(shards).find(|piece| piece.holders.contains(backend))?;
    Some(held.object_ref(title.id))
}
