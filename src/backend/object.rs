//! A reference to a stored object.

use super::key::Key;

/// An object with what it takes to check it.
#[derive(Clone, Debug)]
pub struct ObjectRef {
    pub key: Key,
    pub len: usize,
    pub crc: u32,
}
