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
    /// How much of a pushed title its recording holds.
    pub keep: Keep,
}

/// How far back viewers of a pushed title can go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Keep {
    /// As far as the encoder's own window.
    #[default]
    Window,
    Seconds(u32),
    All,
}
