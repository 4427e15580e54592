//! What an operator has chosen for one title.

use serde::{Deserialize, Serialize};

/// A title's settings. They are separate from its content, so replacing the title keeps them.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TitleSettings {
    /// Whether viewers need a signed link.
    pub private: bool,
    /// Raising this voids every link that was signed before.
    pub link_generation: u32,
    /// When links were last voided, in seconds since 1970. It voids those that an application
    /// signed, which have a time of issue but no generation.
    pub links_voided_at: u64,
}
