//! The event `titles` of `/api/events`: what has changed in the titles that one client watches.
//!
//! Each step looks at one page. A client that gave a `limit` watches that page only. Any other
//! watches the whole library, and the steps go through its pages in turn.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::Bound;
use std::sync::Arc;

use serde::Serialize;
use serde_json::json;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::api::{TitleInfo, Titles};
use crate::catalog::TitleName;
use crate::http::access::Access;
use crate::http::title_pages::{TitlesQuery, describe};
use crate::origin::Origin;

/// After a step, there is none for this many times as long as it took. A search may visit every name.
const PAUSE_FACTOR: u32 = 10;

/// The data of the event `titles`.
#[derive(Serialize, ToSchema)]
pub struct TitleChanges {
    changed: Vec<TitleInfo>,
    /// The titles that are gone, or that the client no longer watches.
    #[schema(value_type = Vec<String>)]
    removed: Vec<TitleName>,
    #[serde(skip_serializing_if = "Option::is_none")]
    page: Option<PageNames>,
}

/// Which titles are on the page that a client watches.
#[derive(Clone, PartialEq, Serialize, ToSchema)]
struct PageNames {
    #[schema(value_type = Vec<String>)]
    names: Vec<TitleName>,
    #[schema(value_type = Option<String>)]
    next: Option<TitleName>,
}

/// The titles that one client watches, and what it has been sent of them.
pub struct TitleWatch {
    query: TitlesQuery,
    /// A title that is watched whether or not it is on the page.
    extra_title: Option<String>,
    /// In a watch of the whole library, the name after which the next step starts.
    cursor: Option<TitleName>,
    /// A hash of each title's description, as it was last sent.
    sent: BTreeMap<TitleName, u64>,
    sent_page: Option<PageNames>,
    /// `None` before the first step.
    paused_until: Option<Instant>,
}

impl TitleWatch {
    pub fn new(query: TitlesQuery, extra_title: Option<String>) -> Self {
        let sent = BTreeMap::new();
        Self { query, extra_title, cursor: None, sent, sent_page: None, paused_until: None }
    }

    /// The changes that the client has not been told of. The first step always has a result.
    pub async fn step(&mut self, origin: &Arc<Origin>, access: &Access) -> Option<TitleChanges> {
        let started = Instant::now();
        if self.paused_until.is_some_and(|until| started < until) {
            return None;
        }
        let changes = match self.query.limit {
            Some(_) => self.step_on_page(origin, access).await,
            None => self.step_through_library(origin, access).await,
        };

        let is_first = self.paused_until.is_none();
        self.paused_until = Some(Instant::now() + PAUSE_FACTOR * started.elapsed());
        let has_news =
            !changes.changed.is_empty() || !changes.removed.is_empty() || changes.page.is_some();
        (is_first || has_news).then_some(changes)
    }

    async fn step_on_page(&mut self, origin: &Arc<Origin>, access: &Access) -> TitleChanges {
        let Titles { mut titles, next } = self.query.page(origin, access).await;
        let names = titles.iter().map(|title| title.name.clone()).collect();
        let page = PageNames { names, next };

        if let Some(name) = &self.extra_title
            && let Ok(title) = access.find_stored(origin, name)
            && !page.names.contains(title.name())
        {
            titles.push(describe(origin, access, &title));
        }

        let mut changes = self.compare(titles, (Bound::Unbounded, Bound::Unbounded));
        if self.sent_page.as_ref() != Some(&page) {
            self.sent_page = Some(page.clone());
            changes.page = Some(page);
        }
        changes
    }

    async fn step_through_library(
        &mut self,
        origin: &Arc<Origin>,
        access: &Access,
    ) -> TitleChanges {
        let mut query = self.query.clone();
        if let Some(cursor) = &self.cursor {
            query.after = Some(cursor.to_string());
        }
        let Titles { titles, next } = query.page(origin, access).await;

        let start = self.cursor.take().map_or(Bound::Unbounded, Bound::Excluded);
        let end = next.clone().map_or(Bound::Unbounded, Bound::Included);
        self.cursor = next;
        self.compare(titles, (start, end))
    }

    /// Compares `titles`, which are all the watched titles in the range `names`, with what was sent.
    fn compare(
        &mut self,
        titles: Vec<TitleInfo>,
        names: (Bound<TitleName>, Bound<TitleName>),
    ) -> TitleChanges {
        let in_range = self.sent.range(names);
        let mut unseen: BTreeMap<_, _> =
            in_range.map(|(name, &hash)| (name.clone(), hash)).collect();

        let mut changed = Vec::new();
        for title in titles {
            let mut hasher = DefaultHasher::new();
            json!(title).hash(&mut hasher);
            let hash = hasher.finish();
            if unseen.remove(&title.name) != Some(hash) {
                self.sent.insert(title.name.clone(), hash);
                changed.push(title);
            }
        }

        for name in unseen.keys() {
            self.sent.remove(name);
        }
        TitleChanges { changed, removed: unseen.into_keys().collect(), page: None }
    }
}
