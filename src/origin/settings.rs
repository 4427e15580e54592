//! Changing a title's settings, and making the store's key for signed links.

use super::Origin;
use crate::catalog::{self, Change, TitleName, TitleSettings};

impl Origin {
    /// Applies `update` to the settings of the title `name`, which need not exist, and returns them.
    pub async fn update_settings(
        &self,
        name: &TitleName,
        update: impl FnOnce(&mut TitleSettings),
    ) -> Result<TitleSettings, catalog::Error> {
        let transaction = self.catalog.begin_for(self.catalog.title_id(name)).await?;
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
