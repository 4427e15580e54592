//! Turning the text of a record into a library.

use crate::catalog::{Change, Library};

/// About how much of a record's text describes one file.
pub const TEXT_BYTES_PER_FILE: usize = 150;

/// Applies the changes in a record's `text` to `base`. A snapshot has no `base`, and must start with
/// the roster.
pub fn replay(text: &[u8], mut base: Option<Library>) -> Result<Library, String> {
    for change in serde_json::Deserializer::from_slice(text).into_iter::<Change>() {
        let change = change.map_err(|error| error.to_string())?;
        if let Change::Roster(roster) = &change
            && !roster.is_valid()
        {
            return Err("an unsound roster".into());
        }

        if let Some(library) = &mut base {
            library.apply(change);
        } else if let Change::Roster(roster) = change {
            base = Some(Library::new(roster));
        } else {
            break;
        }
    }
    base.ok_or_else(|| "a snapshot that does not start with the roster".into())
}
