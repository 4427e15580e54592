//! The two forms in which the catalog holds a title.

use std::sync::Arc;

use super::summary::Summary;
use super::{Date, Id, IndexedTitle, Piece, Title, TitleName};
use crate::ecbc::BackendSet;

/// A title as the library has it. `Reader::title` gives the whole title in either case.
#[derive(Clone, Debug, PartialEq)]
pub enum StoredTitle {
    /// The catalog has the whole title, so it is always in memory and can be edited. This is the form
    /// of a title that is small, or that is changing.
    Inline(Arc<Title>),
    /// The catalog has only a summary, and says where the title's index is.
    Indexed(Arc<IndexedTitle>),
}

impl StoredTitle {
    pub fn name(&self) -> &TitleName {
        match self {
            Self::Inline(title) => &title.name,
            Self::Indexed(title) => &title.name,
        }
    }

    pub fn id(&self) -> Id {
        match self {
            Self::Inline(title) => title.id,
            Self::Indexed(title) => title.id,
        }
    }

    /// When a file or a track last changed.
    pub fn modified(&self) -> Option<Date> {
        match self {
            Self::Inline(title) => title.modified,
            Self::Indexed(title) => title.modified,
        }
    }

    /// The title's totals. For an inline title, the first call after an edit visits every piece.
    pub fn summary(&self) -> &Summary {
        match self {
            Self::Inline(title) => title.summary(),
            Self::Indexed(title) => &title.summary,
        }
    }

    pub fn inline(&self) -> Option<&Arc<Title>> {
        match self {
            Self::Inline(title) => Some(title),
            Self::Indexed(_) => None,
        }
    }

    /// The whole title, if it can be had without reading anything.
    pub fn in_memory(&self) -> Option<Arc<Title>> {
        match self {
            Self::Inline(title) => Some(title.clone()),
            Self::Indexed(title) => title.loaded.get(),
        }
    }

    /// The pieces of the title's index. An inline title has none.
    pub fn index_pieces(&self) -> &[Piece] {
        match self {
            Self::Inline(_) => &[],
            Self::Indexed(title) => title.index.pieces(),
        }
    }

    /// The backends that hold any piece of the title or of its index.
    pub fn holders(&self) -> BackendSet {
        let of_files = self.summary().bytes_by_holders.iter().map(|&(holders, _)| holders);
        let of_index = self.index_pieces().iter().map(|piece| piece.holders);
        of_files.chain(of_index).fold(BackendSet::EMPTY, |all, holders| all | holders)
    }

    /// The fewest copies that any such piece has on these backends, or `None` if there is no piece.
    /// Parity counts as the copies that it stands for.
    pub fn fewest_copies(&self, backends: BackendSet) -> Option<usize> {
        let of_index = self.index_pieces().iter().map(|piece| (piece.holders & backends).len());
        of_index.chain(self.summary().fewest_copies(backends)).min()
    }
}
