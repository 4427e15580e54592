//! The backends that flags, a variable or the config file name.

use std::collections::HashMap;
use std::path::Path;

use anyhow::Context;
use serde::{Deserialize, Deserializer, de};

use super::usage;
use crate::backend::{Bucket, Spec};

/// The backends that were named, and how to reach the buckets that the file describes.
pub struct Backends {
    pub specs: Vec<Spec>,
    pub buckets: HashMap<Spec, Bucket>,
}

/// A backend: its address alone, or a table with `url` and a bucket's settings.
#[derive(Clone)]
pub struct BackendEntry {
    spec: String,
    bucket: Option<Bucket>,
}

impl Backends {
    /// The backends of the `flags` or the variable, or else those of a config file in `folder`. The
    /// file's settings for a bucket apply in either case.
    pub fn choose(
        flags: Vec<BackendEntry>,
        in_file: Vec<BackendEntry>,
        folder: &Path,
    ) -> anyhow::Result<Self> {
        let mut backends = Self::from_config(in_file, folder)?;
        let given = specs_from_flags_or_variable(flags)?;
        if !given.is_empty() {
            backends.specs = given;
        }
        Ok(backends)
    }

    /// The backends of a config file that lies in `folder`.
    fn from_config(entries: Vec<BackendEntry>, folder: &Path) -> anyhow::Result<Self> {
        let mut backends = Self { specs: Vec::new(), buckets: HashMap::new() };
        for BackendEntry { spec, bucket } in entries {
            let is_url = spec.contains(':');
            let spec = if is_url { spec } else { folder.join(spec).display().to_string() };
            let mut spec: Spec = spec.parse().context("a backend in the config file")?;
            if let Some(bucket) = bucket {
                let endpoint = bucket.endpoint.as_deref().unwrap_or_default();
                let context = format!("the backend {spec} in the config file");
                spec = spec.with_endpoint(endpoint).context(context)?;
                backends.buckets.insert(spec.clone(), bucket);
            }
            backends.specs.push(spec);
        }
        Ok(backends)
    }
}

/// The backends of the `--backend` flags, or if there are none, those of the variable. The variable
/// is read here and not by clap, because it is split at commas and a flag is not.
fn specs_from_flags_or_variable(flags: Vec<BackendEntry>) -> anyhow::Result<Vec<Spec>> {
    let mut texts: Vec<String> = flags.into_iter().map(|entry| entry.spec).collect();
    if texts.is_empty() {
        let variable =
            std::env::var("STRIPECAST_BACKEND").or_else(|_| std::env::var("STRIPECAST_BACKENDS"));
        let list = variable.unwrap_or_default();
        texts = list.split(',').filter(|text| !text.trim().is_empty()).map(Into::into).collect();
    }
    let specs: anyhow::Result<_> = texts.iter().map(|text| text.parse()).collect();
    specs.map_err(|error| usage(format!("--backend: {error:#}")))
}

impl BackendEntry {
    pub fn from_flag(spec: &str) -> Result<Self, std::convert::Infallible> {
        Ok(Self { spec: spec.into(), bucket: None })
    }
}

impl<'de> Deserialize<'de> for BackendEntry {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let wrong = || de::Error::custom("a backend is an address, or a table with its `url`");
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(spec) => Ok(Self { spec, bucket: None }),
            toml::Value::Table(mut table) => {
                let spec = ["url", "spec"]
                    .into_iter()
                    .find_map(|key| table.remove(key))
                    .ok_or_else(wrong)?;
                let bucket = table
                    .try_into()
                    .map_err(|error: toml::de::Error| de::Error::custom(error.message()))?;
                Ok(Self { spec: spec.as_str().ok_or_else(wrong)?.into(), bucket: Some(bucket) })
            }
            _ => Err(wrong()),
        }
    }
}
