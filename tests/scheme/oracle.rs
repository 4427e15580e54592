//! Slow but simple reference implementations, which share no logic with the crate, and helpers
//! for building test cases.

use petgraph::algo::ford_fulkerson;
use petgraph::graph::DiGraph;
use serde::de::DeserializeOwned;
use stripecast::ecbc::{BackendSet, Layout, LayoutKind, Params};

/// Whether a flow carries every item to a holder, with at most `capacity` on each.
pub fn fits_by_max_flow(holders: &[BackendSet], capacity: usize) -> bool {
    let mut graph = DiGraph::<(), usize>::new();
    let source = graph.add_node(());
    let sink = graph.add_node(());
    let mut backends = std::collections::HashMap::new();
    for &set in holders {
        let item = graph.add_node(());
        graph.add_edge(source, item, 1);
        for backend in set {
            let node = *backends.entry(backend).or_insert_with(|| {
                let node = graph.add_node(());
                graph.add_edge(node, sink, capacity);
                node
            });
            graph.add_edge(item, node, 1);
        }
    }

    let (max_flow, _) = ford_fulkerson(&graph, source, sink);
    max_flow == holders.len()
}

/// Checks that each read, given as `(backend, round)`, goes to a holder of its item, and that no
/// backend gets more than `t` reads in one round.
pub fn assert_reads(holders: &[BackendSet], t: usize, reads: &[(usize, usize)]) {
    assert_eq!(reads.len(), holders.len());
    for (set, read) in holders.iter().zip(reads) {
        assert!(set.contains(read.0), "{reads:?} from {holders:?}");
        let load = reads.iter().filter(|&other| other == read).count();
        assert!(load <= t, "{reads:?} at t = {t}");
    }
}

/// Every set of at most `max_size` of the numbers below `m`.
pub fn subsets(m: usize, max_size: usize) -> impl Iterator<Item = BackendSet> {
    (0..1u32 << m)
        .filter(move |bits| bits.count_ones() as usize <= max_size)
        .map(move |bits| (0..m).filter(|b| bits >> b & 1 == 1).collect())
}

/// A layout, and its holders for a track of `n`.
pub fn place(kind: LayoutKind, params: Params, m: usize, n: u64) -> (Layout, Vec<BackendSet>) {
    let layout = Layout::new(kind, params, Some(m)).expect("enough backends");
    let placement = layout.placement(Some(n));
    (layout, (0..n).map(|i| placement.holders(i)).collect())
}

/// The holders of each segment, from a row for each backend.
pub fn columns(rows: &[Vec<u8>]) -> Vec<BackendSet> {
    let mut holders = Vec::new();
    for segment in 0..rows[0].len() {
        holders.push((0..rows.len()).filter(|&backend| rows[backend][segment] == 1).collect());
    }
    holders
}

/// Parses each line of a file of test vectors. The line itself comes too, for failure messages.
pub fn vectors<T: DeserializeOwned>(file: &str) -> impl Iterator<Item = (T, &str)> {
    assert!(!file.is_empty());
    file.lines().map(|line| (serde_json::from_str(line).expect(line), line))
}
