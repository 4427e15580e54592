//! The versions of the stored format.

/// The version that this program writes, and the newest that it reads.
pub const FORMAT: u32 = 2;

/// The version that the first release wrote, and the oldest that this program reads.
pub const FIRST_FORMAT: u32 = 1;
