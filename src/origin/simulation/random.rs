//! Random choices, all drawn from the seeded generator of the thread.

/// Returns true with a probability of 1 in `n`.
pub fn one_in(n: u32) -> bool {
    fastrand::u32(..n) == 0
}

pub fn pick<T: Copy>(choices: &[T]) -> T {
    choices[fastrand::usize(..choices.len())]
}
