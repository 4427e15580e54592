//! Counts and enumerates the sets of backends of one size.

use std::sync::LazyLock;

use super::BackendSet;

/// The binomial coefficient C(`m`, `size`), for `m` up to [`BackendSet::CAPACITY`].
/// The largest, C(128, 64), is below 2¹²⁵ and so fits.
pub(super) fn choose(m: usize, size: usize) -> u128 {
    static TRIANGLE: LazyLock<Vec<Vec<u128>>> = LazyLock::new(pascals_triangle);
    TRIANGLE[m].get(size).copied().unwrap_or(0)
}

/// Rows 0 to [`BackendSet::CAPACITY`] of Pascal's triangle.
fn pascals_triangle() -> Vec<Vec<u128>> {
    let mut rows = vec![vec![1]];
    for above in 0..BackendSet::CAPACITY {
        let mut row = vec![1];
        for pair in rows[above].windows(2) {
            row.push(pair[0] + pair[1]);
        }
        row.push(1);
        rows.push(row);
    }
    rows
}

/// The `i`-th set in a repeating sequence of all the sets of `size` out of `m` backends.
///
/// Each set comes once in every C(m, size) steps. The order is scattered, so that even a short
/// run of the sequence uses the backends about equally.
pub(super) fn nth_subset(m: usize, size: usize, i: u64) -> BackendSet {
    /// The distance between the ranks of successive sets. It is a prime above any m, so it shares
    /// no factor with C(m, size), and the sequence reaches every rank.
    const STRIDE: u128 = 0xffff_ffff_ffff_ffc5;

    // Turn the rank into a set by the combinatorial number system: Knuth, TAOCP 4A, §7.2.1.3.
    let mut rank = u128::from(i) * STRIDE % choose(m, size);
    let mut set = BackendSet::EMPTY;
    for backend in (0..m).rev() {
        let sets_of_lower_backends = choose(backend, size - set.len());
        if rank >= sets_of_lower_backends {
            rank -= sets_of_lower_backends;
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
