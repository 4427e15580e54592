//! Changing the settings of titles and the store's signing key, and checking that every reader finds them.

use std::sync::Arc;

use anyhow::Context;

use super::history::WriteAttempt;
use super::model::Version;
use super::random::{one_in, pick};
use super::world::{TITLES, World};
use crate::catalog::{Change, Library, TitleSettings};
use crate::origin::Origin;

/// The model treats the settings of each of the [`TITLES`] as a title with one of these names.
const MODEL_NAMES: [&str; TITLES.len()] =
    ["settings of one", "settings of two", "settings of three"];

/// The settings that a title may be given, as the model calls them.
const VERSIONS: [Version; 3] = [None, Some("private"), Some("private with new links")];

/// The model treats the signing key as a title with this name, whose version is the key.
const SIGNING_KEY: &str = "the signing key";

/// The signing keys that the store may be given.
const KEYS: [&str; 2] = ["first key", "second key"];

impl World {
    /// Starts to change a title's settings or the signing key on origin `at`, and describes the event.
    pub fn change_settings(&mut self, at: usize) -> String {
        let Some(process) = &self.processes[at] else {
            return "nobody changes settings".into();
        };
        let (model_name, version, change) = random_change();
        let history = self.history.clone();
        let link = process.link.clone();

        let job = |origin: Arc<Origin>| async move {
            let attempt = WriteAttempt::new(history, model_name, version);
            let outcome = async { origin.catalog.begin().await?.commit(vec![change]).await }.await;
            attempt.end(outcome.is_ok() && !link.is_dead());
            Ok(outcome.map_err(|error| error.to_string()))
        };
        self.launch(at, job, "settings");
        format!("origin {at} sets {model_name} to {version:?}")
    }

    /// Checks that `library` has the settings that were last acknowledged, or later ones.
    pub fn audit_settings(&self, library: &Library) -> anyhow::Result<()> {
        for (title, model_name) in TITLES.into_iter().zip(MODEL_NAMES) {
            let found = library.settings_of(title);
            let version = VERSIONS.into_iter().find(|&version| settings_of(version) == found);
            let version = version.context("invariant 4: a title has settings that nobody set")?;
            self.history.lock().model.observe(model_name, version)?;
        }

        let key = KEYS.into_iter().find(|&key| library.signing_key.as_deref() == Some(key));
        self.history.lock().model.observe(SIGNING_KEY, key)?;
        Ok(())
    }
}

/// A change, with the name and the version under which the model knows it.
fn random_change() -> (&'static str, Version, Change) {
    if one_in(4) {
        let key = pick(&KEYS);
        return (SIGNING_KEY, Some(key), Change::SigningKey(key.into()));
    }
    let index = fastrand::usize(..TITLES.len());
    let version = pick(&VERSIONS);
    let name = TITLES[index].parse().unwrap();
    (MODEL_NAMES[index], version, Change::Settings { name, settings: settings_of(version) })
}

fn settings_of(version: Version) -> TitleSettings {
    let link_generation = u32::from(version == VERSIONS[2]);
    TitleSettings { private: version.is_some(), link_generation, ..TitleSettings::default() }
}
