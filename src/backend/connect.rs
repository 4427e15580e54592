//! Opening the backend that an address names.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;

use super::bucket::Bucket;
use super::folder::Folder;
use super::interface::Backend;
use super::node::Node;
use super::s3::S3;
use super::spec::Spec;

/// Opens backends without contacting them, so a backend that is down opens like any other.
pub trait Connect: Send + Sync + 'static {
    fn connect(&self, spec: &Spec) -> anyhow::Result<Arc<dyn Backend>>;
}

/// Opens real backends, with the settings and credentials that a [`Spec`] leaves out.
#[derive(Default)]
pub struct Connector {
    /// The data folder, which contains the emulated backends.
    pub data: PathBuf,
    /// The token that is sent to every node.
    pub node_token: Option<String>,
    /// The settings of each S3 backend that has its own.
    pub buckets: HashMap<Spec, Bucket>,
}

impl Connector {
    /// The emulated backends that are in the data folder now.
    pub fn emulated(&self) -> Vec<Spec> {
        let entries = std::fs::read_dir(&self.data).into_iter().flatten().flatten();
        let id_of = |entry: std::fs::DirEntry| {
            let name = entry.file_name();
            name.to_str()?.strip_prefix("backend-")?.parse().ok()
        };

        let mut ids: Vec<_> = entries.filter_map(id_of).collect();
        ids.sort_unstable();
        ids.into_iter().map(Spec::Emulated).collect()
    }

    /// The settings for the bucket at `spec`. An address with no endpoint means the one bucket of
    /// that name and prefix in the config file.
    fn bucket_settings(&self, spec: &Spec) -> anyhow::Result<Bucket> {
        if let Some(settings) = self.buckets.get(spec) {
            return Ok(settings.clone());
        }
        if spec.endpoint().is_some() {
            return Ok(self.buckets.get(&spec.without_endpoint()).cloned().unwrap_or_default());
        }

        let mut sites = self.buckets.iter().filter(|(other, _)| other.without_endpoint() == *spec);
        let Some((site, settings)) = sites.next() else {
            return Ok(Bucket::default());
        };
        if sites.next().is_some() {
            bail!("the config file has it at several endpoints; write '{spec}?endpoint=URL'");
        }
        Ok(Bucket { endpoint: site.endpoint().map(Into::into), ..settings.clone() })
    }
}

impl Connect for Connector {
    fn connect(&self, spec: &Spec) -> anyhow::Result<Arc<dyn Backend>> {
        Ok(match spec {
            Spec::Emulated(_) => Arc::new(Folder::new(&self.data.join(spec.describe()))),
            Spec::Folder(path) => Arc::new(Folder::new(path)),
            Spec::Node(url) => Arc::new(Node::new(url, self.node_token.clone())?),
            Spec::S3 { bucket, prefix, endpoint } => {
                let mut settings = self.bucket_settings(spec)?;
                settings.endpoint = endpoint.clone().or(settings.endpoint);
                Arc::new(S3::new(bucket, prefix, &settings)?)
            }
        })
    }
}
