//! Everything that the catalog says, and the changes that lead from one state to the next.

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
    /// Whether the writer may be deleting pieces, in which case a successor waits for it to stop.
    pub sweeping: bool,
}

/// One step. A record is a list of these, and a snapshot is the list that starts from nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Change {
    Roster(Roster),
    /// Adds or replaces a title.
    Put {
        name: TitleName,
        id: Id,
        content: Edit,
    },
    Edit {
        name: TitleName,
        edit: Edit,
    },
    Remove {
        name: TitleName,
    },
    Key {
        name: TitleName,
        key: String,
    },
    Sweeping(bool),
}

impl Library {
    pub fn new(roster: Roster) -> Self {
        let (titles, keys) = Default::default();
        Self { roster: Arc::new(roster), titles, keys, sweeping: false }
    }

    /// The title that a user means by `name`.
    pub fn title(&self, name: &str) -> Option<&Arc<Title>> {
        self.titles.get(name).or_else(|| self.titles.get(&name.parse::<TitleName>().ok()?))
    }

    pub fn title_by_id(&self, id: Id) -> Option<&Arc<Title>> {
        self.titles.values().find(|title| title.id == id)
    }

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
            Change::Remove { name } => drop(self.titles.remove(&name)),
            Change::Key { name, key } => drop(self.keys.insert(name, key)),
            Change::Sweeping(sweeping) => self.sweeping = sweeping,
        }
    }

    /// The changes that make this library, the roster first.
    pub fn to_changes(&self) -> impl Iterator<Item = Change> {
        let put = |title: &Arc<Title>| Change::Put {
            name: title.name.clone(),
            id: title.id,
            content: title.to_edit(),
        };
        let key = |(name, key)| Change::Key { name, key };
        [Change::Roster(Roster::clone(&self.roster))]
            .into_iter()
            .chain(self.sweeping.then_some(Change::Sweeping(true)))
            .chain(self.keys.clone().into_iter().map(key))
            .chain(self.titles.values().map(put))
    }
}

impl Change {
    /// Roughly how much work the change is, in files.
    pub fn file_count(&self) -> usize {
        match self {
            Self::Put { content: edit, .. } | Self::Edit { edit, .. } => edit.files.len(),
            _ => 0,
        }
    }
}
