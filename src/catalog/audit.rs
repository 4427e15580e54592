//! Checking that a backend's own copy of the catalog can be read.
//!
//! A read of the catalog needs only one copy of each record, so it does not notice the bad ones.

use super::Catalog;
use super::record::{self, LOG, Name};
use crate::backend::{Error, Key, Member};

impl Catalog {
    /// Reads the newest snapshot on `member`, and its entries after that. A new snapshot replaces
    /// any of these records that is bad.
    pub async fn check_records(&self, member: &Member) -> Result<(), Error> {
        if self.read_own_records(member).await.is_ok() {
            return Ok(());
        }
        // A record of several parts looks damaged while a new snapshot is deleting it.
        self.read_own_records(member).await
    }

    async fn read_own_records(&self, member: &Member) -> Result<(), Error> {
        let newest = self.checked_listing(member).await?.snapshots.into_iter().max();
        let mut names = Vec::from_iter(newest.map(Name::Snapshot));
        for listed in member.list(&Key::trusted(LOG)).await? {
            if let Ok(Name::Entry(position)) = listed.parse()
                && Some(position) > newest
            {
                names.push(Name::Entry(position));
            }
        }

        for name in names {
            match record::read(member, name).await {
                // A record that has gone since the listing was voided by a new snapshot.
                Ok(_) | Err(Error::Missing) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
