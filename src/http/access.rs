//! Which titles a request may see. Handlers get titles only through an [`Access`].
//!
//! To a request that may not see a title, that title does not exist.

use std::ops::Bound;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts as Head;

use super::links::Link;
use super::problem::Problem;
use crate::catalog::{Library, StoredTitle, Title, TitleName};
use crate::origin::Origin;

/// What a request may see. It is also an extractor.
#[derive(Clone)]
pub struct Access {
    pub credential: Credential,
    /// Whether the origin was started with `--private`.
    pub all_private: bool,
}

/// What a request has proved about its sender.
#[derive(Clone)]
pub enum Credential {
    /// Nothing. It sees the titles that are not private.
    None,
    /// It has the bearer token, and sees every title.
    Operator,
    /// It came by a valid signed link, and sees only that link's title.
    Link(Arc<Link>),
    /// It has this title's ingest key, and sees only this title.
    Encoder(TitleName),
}

impl Access {
    pub fn is_operator(&self) -> bool {
        matches!(self.credential, Credential::Operator)
    }

    /// Whether this origin keeps the title called `name` private. The title need not exist.
    pub fn is_private(&self, library: &Library, name: &str) -> bool {
        self.all_private || library.settings_of(name).private
    }

    /// Whether the request may know of a title called `name`. The title need not exist.
    pub fn may_see(&self, library: &Library, name: &str) -> bool {
        match &self.credential {
            Credential::None => !self.is_private(library, name),
            Credential::Operator => true,
            Credential::Link(link) => is_same_name(&link.title, name),
            Credential::Encoder(title) => is_same_name(title, name),
        }
    }

    /// The titles that the request may see, by name.
    pub fn titles<'a>(&'a self, library: &'a Library) -> impl Iterator<Item = &'a StoredTitle> {
        self.titles_from(library, Bound::Unbounded)
    }

    /// The same, from the name `start` on. The titles before it are not visited.
    pub fn titles_from<'a>(
        &'a self,
        library: &'a Library,
        start: Bound<&'a str>,
    ) -> impl Iterator<Item = &'a StoredTitle> {
        let titles = library.titles.range::<_, str>((start, Bound::Unbounded));
        titles.filter(|(name, _)| self.may_see(library, name.as_str())).map(|(_, title)| title)
    }

    /// The whole title called `name`, or a 404. This may have to read the title's index.
    pub async fn find_title(&self, origin: &Origin, name: &str) -> Result<Arc<Title>, Problem> {
        Ok(origin.reader.title(&self.find_stored(origin, name)?).await?)
    }

    /// The title called `name` as the catalog has it, or a 404.
    pub fn find_stored(&self, origin: &Origin, name: &str) -> Result<StoredTitle, Problem> {
        let library = origin.catalog.peek();
        if let Some(title) = library.title(name)
            && self.may_see(&library, name)
        {
            return Ok(title.clone());
        }

        // Without the token, the reply is the same for every name.
        Err(Problem::not_found(if self.is_operator() {
            format!("there is no title {name:?}; `stripecast ls` or /api/titles lists them")
        } else {
            "there is no title of that name; `stripecast ls` or /api/titles lists them".into()
        }))
    }
}

impl<S: Sync> FromRequestParts<S> for Access {
    type Rejection = Problem;

    async fn from_request_parts(head: &mut Head, _: &S) -> Result<Self, Problem> {
        let missing = || Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "access was not checked");
        head.extensions.get().cloned().ok_or_else(missing)
    }
}

/// Whether `text`, which need not be in normalized Unicode, spells `name`.
fn is_same_name(name: &TitleName, text: &str) -> bool {
    name.as_str() == text || text.parse::<TitleName>().is_ok_and(|parsed| parsed == *name)
}
