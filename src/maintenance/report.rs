//! The report that `repair` returns.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What an audit found, and what was done about it.
#[derive(Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Report {
    /// Whether every piece now has good copies just where the layout wants them.
    pub healthy: bool,
    /// Copies that were looked for, and those of them that were missing or corrupt.
    pub checked: usize,
    pub missing: usize,
    pub corrupt: usize,
    /// Pieces whose holders were not the layout's.
    pub misplaced: usize,
    /// Copies written, and pieces that still need work.
    pub written: usize,
    pub unsettled: usize,
    /// Copies deleted, and litter whose grace is not over.
    pub swept: usize,
    pub litter: usize,
    /// Blank backends that were taken back into use.
    pub filled: Vec<usize>,
    /// Backends that could not be checked, and why.
    pub unavailable: BTreeMap<usize, String>,
    /// Those of them that are blank, and so need only a repair.
    pub blank: Vec<usize>,
    /// Pieces with no good copy to be had, and the first files that they belong to.
    pub lost: usize,
    pub unrecoverable: Vec<LostFile>,
}

/// A file with a piece that has no good copy on any backend that answers.
#[derive(Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LostFile {
    pub title: String,
    pub path: String,
}
