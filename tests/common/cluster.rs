//! Node processes, each behind a proxy that can misbehave.

use tempfile::TempDir;

use super::proxy::{Mode, Proxy};
use super::{Origin, Server};

pub struct Cluster {
    pub proxies: Vec<Proxy>,
    pub nodes: Vec<(Server, TempDir)>,
}

impl Cluster {
    pub fn new(size: usize) -> Self {
        let folders = (0..size).map(|_| TempDir::new().unwrap());
        let nodes: Vec<_> = folders.map(|data| (Server::node(data.path()), data)).collect();
        Self { proxies: nodes.iter().map(|(node, _)| Proxy::to(&node.url)).collect(), nodes }
    }

    /// An origin that reaches the nodes through their proxies.
    pub fn origin(&self, args: &[&str]) -> Origin {
        let backends = self.proxies.iter().flat_map(|proxy| ["--backend", &proxy.url]);
        Origin::start(&Vec::from_iter(backends.chain(args.iter().copied())))
    }

    pub fn set(&self, backends: &[usize], mode: Mode) {
        backends.iter().for_each(|&backend| self.proxies[backend].set(mode));
    }
}
