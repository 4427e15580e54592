//! Changing a title's settings, and making the store's key for signed links.

use super::Origin;
use super::add::check_title_precondition;
use crate::catalog::{self, Change, TitleName, TitleSettings};
use crate::write::{self, Precondition};

impl Origin {
    /// Applies `update` to the settings of the title `name`, which need not exist, and returns them.
    pub async fn update_settings(
        &self,
        name: &TitleName,
        update: impl FnOnce(&mut TitleSettings),
    ) -> Result<TitleSettings, write::Error> {
        self.update_settings_if(name, &Precondition::default(), update).await
    }

    /// As [`Self::update_settings`], but only if the title meets a `precondition`.
    pub async fn update_settings_if(
        &self,
        name: &TitleName,
        precondition: &Precondition,
        update: impl FnOnce(&mut TitleSettings),
    ) -> Result<TitleSettings, write::Error> {
        let transaction = self.catalog.begin_for(self.catalog.title_id(name)).await?;
        check_title_precondition(precondition, &transaction.library(), name)?;
        let before = transaction.library().settings_of(name.as_str());
        let mut settings = before.clone();
        update(&mut settings);

        if settings != before {
            let change = Change::Settings { name: name.clone(), settings: settings.clone() };
            transaction.commit(vec![change]).await?;
        }
        Ok(settings)
    }

    /// Makes `fresh` the store's key for signed links, unless it has one.
    pub async fn set_signing_key_once(&self, fresh: String) -> Result<(), catalog::Error> {
        let transaction = self.catalog.begin().await?;
        if transaction.library().signing_key.is_none() {
            transaction.commit(vec![Change::SigningKey(fresh)]).await?;
        }
        Ok(())
    }
}
