//! Giving dates to the changes of one commit. The dates are stored, so every origin has the same.
//!
//! Whatever a URL serves gets a later date than anything that it served before. There is no I/O
//! here, and the time is an argument.

use std::sync::Arc;

use super::{Change, Date, Edit, Library, StoredTitle, Title};

/// Fills in the dates of `changes`, which are about to be applied to `library`.
pub fn date_changes(library: &Library, changes: &mut [Change], now: Date) {
    // A new name may have been in use a moment ago.
    let date_if_new = Date::after(library.newest_removed, now);

    for change in changes {
        let date_if_replacing = |name| {
            let modified = library.titles.get(name).and_then(StoredTitle::modified);
            Some(next_title_date(modified, date_if_new, now))
        };
        // A title that has its dates already is only moving into an index, or out of one.
        match change {
            Change::Put { name, content, .. } if content.added.is_none() => {
                content.added = date_if_replacing(&*name);
                content.modified = content.added;
            }
            Change::Indexed(title) if title.added.is_none() => {
                let title = Arc::make_mut(title);
                title.added = date_if_replacing(&title.name);
                title.modified = title.added;
            }
            Change::Edit { name, edit } => {
                let title = library.titles.get(name).and_then(StoredTitle::in_memory);
                date_edit(title.as_ref(), edit, date_if_new, now);
            }
            _ => {}
        }
    }
}

/// Dates the files of `edit`, and the title too unless the edit changes nothing that is served.
fn date_edit(title: Option<&Arc<Title>>, edit: &mut Edit, date_if_new: Date, now: Date) {
    let title_date = next_title_date(title.and_then(|title| title.modified), date_if_new, now);
    if !edit.removed.is_empty() || !edit.tracks.is_empty() {
        edit.modified = Some(title_date);
    }

    for (path, file) in &mut edit.files {
        let old = title.and_then(|title| title.file(path.as_str())).map(|(_, old)| old);
        let old_date = title.zip(old).and_then(|(title, old)| title.date_of(old));
        let is_unchanged = old.is_some_and(|old| old.digest() == file.digest());
        let date = match old {
            Some(_) if is_unchanged => old_date,
            Some(_) => Some(Date::after(old_date, now)),
            None => Some(date_if_new),
        };

        if !is_unchanged {
            edit.modified = Some(title_date);
        }
        match &mut file.pushed {
            Some(record) => Arc::make_mut(record).modified = date,
            None if is_unchanged => {}
            // The file has no room for a date of its own.
            None => edit.added = Some(title_date),
        }
    }
}

/// The date for a change to a title that was last `modified` then. It is no earlier than the date of
/// any file in that change.
fn next_title_date(modified: Option<Date>, date_if_new: Date, now: Date) -> Date {
    Date::after(modified, now).max(date_if_new)
}

#[cfg(test)]
mod tests {
    use std::time::SystemTime;

    use super::*;
    use crate::catalog::{File, Id, Piece, Roster};
    use crate::ecbc::{Layout, LayoutKind, Params};

    fn second(number: u32) -> Date {
        Date::from(SystemTime::UNIX_EPOCH).plus(number)
    }

    /// Commits `change` at second 100.
    fn commit(library: &mut Library, change: Change) {
        let mut changes = [change];
        date_changes(library, &mut changes, second(100));
        let [change] = changes;
        library.apply(change);
    }

    fn put() -> Change {
        Change::Put { name: "show".parse().unwrap(), id: Id::default(), content: Edit::default() }
    }

    fn edit(edit: Edit) -> Change {
        Change::Edit { name: "show".parse().unwrap(), edit }
    }

    /// Pushes a file, and returns its date.
    fn push(library: &mut Library, path: &str, text: &str) -> Date {
        let mut file = File::new(vec![Piece::of(text.as_bytes())]);
        file.pushed = Some(Arc::default());
        let files = vec![(path.parse().unwrap(), file)];
        commit(library, edit(Edit { files, ..Edit::default() }));
        let title = library.title("show").unwrap().inline().unwrap();
        title.date_of(title.file(path).unwrap().1).unwrap()
    }

    #[test]
    fn within_one_second_a_url_never_gets_the_same_date_for_other_bytes() {
        let layout = Layout::new(LayoutKind::Consecutive, Params::new(1, 1, 0).unwrap(), None);
        let library = &mut Library::new(Roster::new(layout.unwrap(), []));
        commit(library, put());
        assert_eq!(push(library, "live.m3u8", "one"), second(100));
        assert_eq!(push(library, "live.m3u8", "two"), second(101));
        assert_eq!(push(library, "live.m3u8", "two"), second(101));
        assert_eq!(push(library, "0.ts", "video"), second(100));

        let removed = vec!["live.m3u8".parse().unwrap()];
        commit(library, edit(Edit { removed, ..Edit::default() }));
        assert_eq!(push(library, "live.m3u8", "three"), second(102));

        let last = library.title("show").unwrap().modified();
        commit(library, Change::Remove { name: "show".parse().unwrap() });
        commit(library, put());
        assert!(library.title("show").unwrap().inline().unwrap().added > last);
    }
}
