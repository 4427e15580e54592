//! A reference to a stored object.

use super::key::Key;

/// An object's key, with the length and CRC-32 that a read of it must match.
#[derive(Clone, Debug)]
pub struct ObjectRef {
    pub key: Key,
    pub len: usize,
    pub crc: u32,
}
