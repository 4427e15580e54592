//! A playlist that has been written.

use bytes::Bytes;

/// Its clones share one text.
#[derive(Clone)]
pub struct Playlist {
    pub text: Bytes,
    /// A hash of the text.
    pub digest: [u8; 16],
    /// For how many seconds a cache may keep it.
    pub max_age: u32,
}

/// Seconds for which a cache may keep a playlist that does not grow. It is short, because its title
/// may be replaced, or its encoder may come back.
pub const SETTLED_MAX_AGE: u32 = 2;

impl Playlist {
    pub fn new(text: String, max_age: u32) -> Self {
        let mut digest = [0; 16];
        blake3::Hasher::new().update(text.as_bytes()).finalize_xof().fill(&mut digest);
        Self { text: text.into_bytes().into_boxed_slice().into(), digest, max_age }
    }
}
