//! Turning the text of a record into a library.

use crate::catalog::{Change, Library};

/// Applies a record's text to `base`, or for a snapshot to nothing.
pub fn replay(text: &[u8], mut base: Option<Library>) -> Result<Library, String> {
    for change in serde_json::Deserializer::from_slice(text).into_iter::<Change>() {
        match (change.map_err(|error| error.to_string())?, &mut base) {
            (Change::Roster(roster), _) if !roster.is_valid() => {
                return Err("an unsound roster".into());
            }
            (change, Some(library)) => library.apply(change),
            (Change::Roster(roster), None) => base = Some(Library::new(roster)),
            (_, None) => break,
        }
    }
    base.ok_or_else(|| "a snapshot that does not start with the roster".into())
}
