//! The content of the catalog, and the changes that lead from one state to the next.

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::{Edit, Id, Roster, Title, TitleName};

/// The catalog's content at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    pub roster: Arc<Roster>,
    pub titles: OrdMap<TitleName, Arc<Title>>,
    /// The secret that lets an encoder push to each title.
    pub keys: OrdMap<TitleName, String>,
    /// Whether the writer may be deleting pieces, in which case the next writer first waits.
    pub sweeping: bool,
}

/// One change to the library. An entry is a list of changes, and a snapshot is the list that builds
/// the whole library.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    /// Replaces the roster.
    Roster(Roster),
    /// Adds or replaces a title.
    Put { name: TitleName, id: Id, content: Edit },
    /// Changes part of a title. It has no effect if there is no such title.
    Edit { name: TitleName, edit: Edit },
    /// Removes a title, but not its key.
    Remove { name: TitleName },
    /// Sets the key with which an encoder pushes to a title.
    Key { name: TitleName, key: String },
    /// Sets [`Library::sweeping`].
    Sweeping(bool),
}

impl Library {
    /// A library with no titles.
    pub fn new(roster: Roster) -> Self {
        Self {
            roster: Arc::new(roster),
            titles: OrdMap::new(),
            keys: OrdMap::new(),
            sweeping: false,
        }
    }

    /// The title called `name`, which need not be in normalized Unicode.
    pub fn title(&self, name: &str) -> Option<&Arc<Title>> {
        if let Some(title) = self.titles.get(name) {
            return Some(title);
        }
        let normalized: TitleName = name.parse().ok()?;
        self.titles.get(&normalized)
    }

    pub fn title_by_id(&self, id: Id) -> Option<&Arc<Title>> {
        self.titles.values().find(|title| title.id == id)
    }

    /// The number of files in all titles.
    pub fn file_count(&self) -> usize {
        self.titles.values().map(|title| title.files.len()).sum()
    }

    pub fn apply(&mut self, change: Change) {
        match change {
            Change::Roster(roster) => self.roster = Arc::new(roster),
            Change::Put { name, id, content } => {
                let mut title = Title::new(name.clone(), id);
                title.apply(content);
                self.titles.insert(name, Arc::new(title));
            }
            Change::Edit { name, edit } => {
                if let Some(title) = self.titles.get_mut(&name) {
                    Arc::make_mut(title).apply(edit);
                }
            }
            Change::Remove { name } => {
                self.titles.remove(&name);
            }
            Change::Key { name, key } => {
                self.keys.insert(name, key);
            }
            Change::Sweeping(sweeping) => self.sweeping = sweeping,
        }
    }

    /// The changes that build this library, starting with the roster. They make up a snapshot.
    pub fn to_changes(&self) -> impl Iterator<Item = Change> {
        let roster = Change::Roster(Roster::clone(&self.roster));
        let sweeping = self.sweeping.then_some(Change::Sweeping(true));
        let keys = self.keys.clone().into_iter().map(|(name, key)| Change::Key { name, key });
        let titles = self.titles.values().map(|title| Change::Put {
            name: title.name.clone(),
            id: title.id,
            content: title.to_edit(),
        });

        [roster].into_iter().chain(sweeping).chain(keys).chain(titles)
    }
}

impl Change {
    /// The number of files that the change adds or replaces, as an estimate of the work to apply it.
    pub fn file_count(&self) -> usize {
        match self {
            Self::Put { content: edit, .. } | Self::Edit { edit, .. } => edit.files.len(),
            _ => 0,
        }
    }
}
