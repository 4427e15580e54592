//! The report that `repair` returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What a repair found, and what it did about it.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Report {
    /// Whether every piece now has good copies on exactly the backends that the layout wants.
    pub healthy: bool,
    /// The number of copies that were checked.
    pub checked: usize,
    /// The number of checked copies that were missing.
    pub missing: usize,
    /// The number of checked copies that were corrupt, or unreadable on a backend that works.
    pub corrupt: usize,
    /// The number of pieces whose holders were not those that the layout wants.
    pub misplaced: usize,
    /// The number of copies that were written.
    pub written: usize,
    /// The number of pieces that are still misplaced, or still have a bad copy.
    pub unsettled: usize,
    /// The number of orphans that were deleted. An orphan is a copy that the catalog does not name.
    pub swept: usize,
    /// The number of orphans that remain, because their grace period is not over.
    pub litter: usize,
    /// The ids of the blank backends that were taken back into use.
    pub filled: Vec<usize>,
    /// The ids of the backends that could not be checked, each with the reason.
    pub unavailable: BTreeMap<usize, String>,
    /// The ids of the backends with a catalog record or a folder that cannot be read, each with the
    /// reason.
    #[serde(default)]
    pub unreadable: BTreeMap<usize, String>,
    /// The ids of the unavailable backends that are blank, and so need only a repair.
    pub blank: Vec<usize>,
    /// The number of pieces that the backends that answer can neither supply nor rebuild.
    pub lost: usize,
    /// The files that the lost pieces belong to. A very long list is cut short.
    pub unrecoverable: Vec<LostFile>,
}

/// A file with a piece that the backends that answer can neither supply nor rebuild.
#[derive(Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LostFile {
    pub title: String,
    pub path: String,
}
