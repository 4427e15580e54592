//! Opening the backend that an address names.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use super::folder::Folder;
use super::interface::Backend;
use super::node::Node;
use super::s3::{Bucket, S3};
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
}

impl Connect for Connector {
    fn connect(&self, spec: &Spec) -> anyhow::Result<Arc<dyn Backend>> {
        Ok(match spec {
            Spec::Emulated(_) => Arc::new(Folder::new(&self.data.join(spec.describe()))),
            Spec::Folder(path) => Arc::new(Folder::new(path)),
            Spec::Node(url) => Arc::new(Node::new(url, self.node_token.clone())?),
            Spec::S3 { bucket, prefix } => {
                let settings = self.buckets.get(spec).cloned().unwrap_or_default();
                Arc::new(S3::new(bucket, prefix, &settings)?)
            }
        })
    }
}
