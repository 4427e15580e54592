//! Choosing one page of the library's titles, and describing it. This needs no title's index.

use std::ops::Bound;
use std::sync::Arc;

use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use super::access::Access;
use super::problem::Problem;
use crate::api::{MAX_PAGE_TITLES, TitleInfo, Titles, survivable_failures};
use crate::catalog::{Library, StoredTitle, offload};
use crate::origin::Origin;

/// The query that says which titles to list.
#[derive(Clone, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct TitlesQuery {
    /// Only the names that sort after this one. Give it the `next` of the page before.
    pub after: Option<String>,
    /// The most titles in the reply, from 1 to 1000. Without it, there is no limit.
    pub limit: Option<usize>,
    /// Only the names that start with this.
    prefix: Option<String>,
    /// Only the names that contain this, in upper or lower case.
    search: Option<String>,
    /// Only the titles that can stand fewer than r more failures.
    short: Option<bool>,
}

impl TitlesQuery {
    /// Checks the limit, and puts the texts in the form in which they are compared with names.
    pub fn checked(self) -> Result<Self, Problem> {
        if self.limit.is_some_and(|limit| !(1..=MAX_PAGE_TITLES).contains(&limit)) {
            return Err(Problem::bad_request(format!(
                "`limit` is from 1 to {MAX_PAGE_TITLES}; for more, pass the reply's `next` as `after`"
            )));
        }
        let normalize = |text: String| text.nfc().collect::<String>();
        Ok(Self {
            after: self.after.map(normalize),
            prefix: self.prefix.map(normalize),
            search: self.search.map(|text| normalize(text).to_lowercase()),
            ..self
        })
    }

    /// The first page of the titles that match, among those that `access` may see.
    pub async fn page(&self, origin: &Arc<Origin>, access: &Access) -> Titles {
        let library = origin.catalog.library();
        let (query, origin, access) = (self.clone(), origin.clone(), access.clone());
        offload(work_to_visit(&library), move || query.select(&origin, &access, &library)).await
    }

    fn select(&self, origin: &Origin, access: &Access, library: &Library) -> Titles {
        let prefix = self.prefix.as_deref().unwrap_or_default();
        let start = match self.after.as_deref() {
            Some(after) if after >= prefix => Bound::Excluded(after),
            _ => Bound::Included(prefix),
        };
        let available = origin.catalog.fleet.available();
        let r = library.roster.layout.params().r() as isize;

        let mut page = Titles { titles: Vec::new(), next: None };
        for title in access.titles_from(library, start) {
            let name = title.name().as_str();
            if !name.starts_with(prefix) {
                break;
            }
            if self.search.as_ref().is_some_and(|text| !name.to_lowercase().contains(text)) {
                continue;
            }
            if self.short == Some(true) && survivable_failures(origin, title, available) >= r {
                continue;
            }

            if page.titles.len() == self.limit.unwrap_or(MAX_PAGE_TITLES) {
                page.next = page.titles.last().map(|last| last.name.clone());
                break;
            }
            page.titles.push(describe(origin, access, title));
        }
        page
    }
}

/// Describes a title that `access` may see.
pub fn describe(origin: &Origin, access: &Access, title: &StoredTitle) -> TitleInfo {
    let private = access.is_private(&origin.catalog.peek(), title.name().as_str());
    TitleInfo { private, ..TitleInfo::of(origin, title) }
}

/// An estimate, for [`offload`], of the work to visit the titles. In a large library, even counting
/// their files would take too long.
pub fn work_to_visit(library: &Library) -> usize {
    if library.titles.len() > MAX_PAGE_TITLES { usize::MAX } else { library.item_count() }
}
