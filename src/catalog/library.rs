//! The content of the catalog, and the changes that lead from one state to the next.

use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::format::FORMAT;
use super::offload::MAX_INLINE_ITEMS;
use super::{Date, Edit, Id, IndexedTitle, Roster, StoredTitle, Title, TitleName, TitleSettings};

/// The catalog's content at one moment.
#[derive(Clone, Debug, PartialEq)]
pub struct Library {
    /// The version of the stored format of the records that hold this library.
    pub format: u32,
    pub roster: Arc<Roster>,
    pub titles: OrdMap<TitleName, StoredTitle>,
    /// The name of each of `titles`, by its id.
    names: OrdMap<Id, TitleName>,
    /// The secret that lets an encoder push to each title.
    pub keys: OrdMap<TitleName, String>,
    /// The settings that are not the default. Like keys, they are kept by name: they may exist
    /// before their title, and they outlive it.
    pub settings: OrdMap<TitleName, TitleSettings>,
    /// The store's generated secret for signed links.
    pub signing_key: Option<String>,
    /// The latest date of any title or file that is gone. Whatever takes its name must be later.
    pub newest_removed: Option<Date>,
    /// Whether the writer may be deleting pieces, in which case the next writer first waits.
    pub sweeping: bool,
    /// Where standbys reach the writer. `None` means that no origin of their group is writing.
    pub writer: Option<String>,
}

/// One change to the library. An entry is a list of changes, and a snapshot is the list that builds
/// the whole library.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    /// Replaces the roster.
    Roster(Roster),
    /// Adds or replaces a title, inline.
    Put { name: TitleName, id: Id, content: Edit },
    /// Adds or replaces a title, with an index.
    Indexed(Arc<IndexedTitle>),
    /// Changes part of an inline title. It has no effect on any other: see [`Change::edits`].
    Edit { name: TitleName, edit: Edit },
    /// Removes a title, but not its key or its settings.
    Remove { name: TitleName },
    /// Sets the key with which an encoder pushes to a title.
    Key { name: TitleName, key: String },
    /// Replaces the settings of a title, which need not exist.
    Settings { name: TitleName, settings: TitleSettings },
    /// Sets [`Library::signing_key`].
    SigningKey(String),
    /// Sets [`Library::newest_removed`]. Only snapshots need this, as removals also raise it.
    NewestRemoved(Date),
    /// Sets [`Library::sweeping`].
    Sweeping(bool),
    /// Sets [`Library::writer`]. Repeating it is also the writer's heartbeat.
    Writer(Option<String>),
}

impl Library {
    /// A library with no titles.
    pub fn new(roster: Roster) -> Self {
        Self {
            format: FORMAT,
            roster: Arc::new(roster),
            titles: OrdMap::new(),
            names: OrdMap::new(),
            keys: OrdMap::new(),
            settings: OrdMap::new(),
            signing_key: None,
            newest_removed: None,
            sweeping: false,
            writer: None,
        }
    }

    /// The title called `name`, which need not be in normalized Unicode.
    pub fn title(&self, name: &str) -> Option<&StoredTitle> {
        find_by_name(&self.titles, name)
    }

    /// The settings of the title `name`, which need not exist or be in normalized Unicode.
    pub fn settings_of(&self, name: &str) -> TitleSettings {
        find_by_name(&self.settings, name).cloned().unwrap_or_default()
    }

    pub fn title_by_id(&self, id: Id) -> Option<&StoredTitle> {
        self.titles.get(self.names.get(&id)?)
    }

    /// The titles that the catalog holds whole.
    pub fn inline_titles(&self) -> impl Iterator<Item = &Arc<Title>> {
        self.titles.values().filter_map(StoredTitle::inline)
    }

    /// The number of titles and of inline titles' files, as an estimate of the work to visit them.
    pub fn item_count(&self) -> usize {
        // With so many titles, counting their files would itself be long work.
        if self.titles.len() > MAX_INLINE_ITEMS {
            return self.titles.len();
        }
        self.titles.len() + self.inline_titles().map(|title| title.file_count()).sum::<usize>()
    }

    pub fn apply(&mut self, change: Change) {
        self.newest_removed = self.newest_removed.max(self.newest_removed_by(&change));
        match change {
            Change::Roster(roster) => self.roster = Arc::new(roster),
            Change::Put { name, id, content } => {
                let mut title = Title::new(name, id);
                title.apply(content);
                self.insert_title(StoredTitle::Inline(Arc::new(title)));
            }
            Change::Indexed(title) => self.insert_title(StoredTitle::Indexed(title)),
            Change::Edit { name, edit } => {
                if let Some(StoredTitle::Inline(title)) = self.titles.get_mut(&name) {
                    Arc::make_mut(title).apply(edit);
                }
            }
            Change::Remove { name } => self.remove_title(&name),
            Change::Key { name, key } => {
                self.keys.insert(name, key);
            }
            Change::Settings { name, settings } => {
                if settings == TitleSettings::default() {
                    self.settings.remove(&name);
                } else {
                    self.settings.insert(name, settings);
                }
            }
            Change::SigningKey(key) => self.signing_key = Some(key),
            Change::NewestRemoved(date) => self.newest_removed = Some(date),
            Change::Sweeping(sweeping) => self.sweeping = sweeping,
            Change::Writer(url) => self.writer = url,
        }
    }

    fn insert_title(&mut self, title: StoredTitle) {
        self.remove_title(title.name());
        self.names.insert(title.id(), title.name().clone());
        self.titles.insert(title.name().clone(), title);
    }

    fn remove_title(&mut self, name: &TitleName) {
        if let Some(title) = self.titles.remove(name) {
            self.names.remove(&title.id());
        }
    }

    /// The latest date of the title or the files that `change` would take away.
    fn newest_removed_by(&self, change: &Change) -> Option<Date> {
        match change {
            Change::Edit { name, edit } => {
                let title = self.titles.get(name)?.inline()?;
                let files = edit.removed.iter().filter_map(|path| title.files.get(path));
                files.filter_map(|file| title.date_of(file)).max()
            }
            _ => self.replaced_by(change)?.modified(),
        }
    }

    /// The title that `change` would replace or remove.
    pub(super) fn replaced_by(&self, change: &Change) -> Option<&StoredTitle> {
        match change {
            Change::Put { name, .. } | Change::Remove { name } => self.titles.get(name),
            Change::Indexed(title) => self.titles.get(&title.name),
            _ => None,
        }
    }

    /// The changes that build this library, starting with the roster. They make up a snapshot.
    pub fn to_changes(&self) -> impl Iterator<Item = Change> {
        let roster = Change::Roster(Roster::clone(&self.roster));
        let sweeping = self.sweeping.then_some(Change::Sweeping(true));
        let keys = self.keys.clone().into_iter().map(|(name, key)| Change::Key { name, key });
        let newest_removed = self.newest_removed.map(Change::NewestRemoved);
        let signing_key = self.signing_key.clone().map(Change::SigningKey);
        let settings = self.settings.clone().into_iter();
        let settings = settings.map(|(name, settings)| Change::Settings { name, settings });
        let writer = self.writer.clone().map(|url| Change::Writer(Some(url)));
        let titles = self.titles.values().map(|title| match title {
            StoredTitle::Inline(title) => Change::put(title),
            StoredTitle::Indexed(title) => Change::Indexed(title.clone()),
        });

        let optional = [sweeping, writer, newest_removed, signing_key].into_iter().flatten();
        let of_store = [roster].into_iter().chain(optional);
        of_store.chain(keys).chain(settings).chain(titles)
    }
}

impl Change {
    /// The change that stores `title` inline.
    pub fn put(title: &Title) -> Self {
        Self::Put { name: title.name.clone(), id: title.id, content: title.to_edit() }
    }

    /// The changes that make `edits` to `title`, which must be its latest version. A title that was
    /// read from an index first goes back into the catalog.
    pub fn edits(title: &Title, edits: impl IntoIterator<Item = Edit>) -> Vec<Self> {
        let put = title.index.is_some().then(|| Self::put(title));
        let edits = edits.into_iter().map(|edit| Self::Edit { name: title.name.clone(), edit });
        put.into_iter().chain(edits).collect()
    }

    /// The number of files that the change adds or replaces, as an estimate of the work to apply it.
    pub fn file_count(&self) -> usize {
        match self {
            Self::Put { content: edit, .. } | Self::Edit { edit, .. } => {
                edit.files.len() + edit.kept.len() + edit.rows.len()
            }
            _ => 0,
        }
    }
}

/// Looks `name` up as it is, and then in normalized Unicode.
fn find_by_name<'a, T>(map: &'a OrdMap<TitleName, T>, name: &str) -> Option<&'a T> {
    if let Some(found) = map.get(name) {
        return Some(found);
    }
    // ASCII is already normalized.
    if map.is_empty() || name.is_ascii() {
        return None;
    }
    let normalized: TitleName = name.parse().ok()?;
    map.get(&normalized)
}
