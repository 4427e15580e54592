//! Counting and numbering the sets of backends of one size.

use std::sync::LazyLock;

use super::BackendSet;

/// The binomial coefficient, for `m` up to [`BackendSet::CAPACITY`]. C(128, 64) < 2¹²⁵.
pub(super) fn choose(m: usize, size: usize) -> u128 {
    static PASCAL: LazyLock<Vec<Vec<u128>>> = LazyLock::new(|| {
        let next = |row: &Vec<u128>| {
            let sums = row.windows(2).map(|pair| pair[0] + pair[1]);
            (row.len() <= BackendSet::CAPACITY)
                .then(|| [1].into_iter().chain(sums).chain([1]).collect())
        };
        std::iter::successors(Some(vec![1]), next).collect()
    });
    PASCAL[m].get(size).copied().unwrap_or(0)
}

/// Set `i` of an endless order that visits each set of `size` of the `m` backends once in
/// every C(m, size) steps. The order is scattered, so that a short run of it is level too.
pub(super) fn nth_subset(m: usize, size: usize, i: u64) -> BackendSet {
    /// A prime above any m, and so a factor of no C(m, size).
    const STRIDE: u128 = 0xffff_ffff_ffff_ffc5;

    // The combinatorial number system: Knuth, TAOCP 4A, §7.2.1.3.
    let mut rank = u128::from(i) * STRIDE % choose(m, size);
    let mut set = BackendSet::EMPTY;
    for backend in (0..m).rev() {
        if let Some(rest) = rank.checked_sub(choose(backend, size - set.len())) {
            rank = rest;
            set.insert(backend);
        }
    }
    set
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn each_set_comes_once_in_a_cycle() {
        for (m, size, count) in [(1, 1, 1), (7, 3, 35), (12, 6, 924), (128, 127, 128)] {
            assert_eq!(choose(m, size), u128::from(count));
            let sets: HashSet<_> = (5..5 + count).map(|i| nth_subset(m, size, i)).collect();
            assert_eq!(sets.len() as u64, count);
            assert!(
                sets.iter().all(|set| set.len() == size && set.is_subset(BackendSet::below(m)))
            );
        }
    }
}
