//! The JSON of long jobs, such as `/api/repair`.

use serde::{Deserialize, Serialize};

use crate::write::Progress;

/// One line of a job's reply. Lines of progress come first, and the last is a result or an error.
#[derive(Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Line<T> {
    Progress(Progress),
    Result(T),
    Error(String),
}
