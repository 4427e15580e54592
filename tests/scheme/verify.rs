//! The verifier, compared with a brute-force test of the definition.

use std::num::NonZeroUsize;

use stripecast::ecbc::{BackendSet, Batches, LayoutKind, Params, Verdict, verify};

use crate::oracle::{fits_by_max_flow, place, subsets};

/// The parameters and the kind of batch to verify a placement for.
#[derive(Clone, Copy, Debug)]
pub struct VerifyCase {
    pub params: Params,
    /// Whether a batch must lie within k consecutive segments.
    pub consecutive: bool,
    /// How many times a batch may ask for the same segment.
    pub p: usize,
}

impl VerifyCase {
    pub fn new((k, t, r): (usize, usize, usize), consecutive: bool, p: usize) -> Self {
        let params = Params::new(k, t, r).expect("within the limits");
        Self { params, consecutive, p }
    }

    /// Checks by the definition that `segments` is a batch, and that it cannot be read in one
    /// round without the backends in `down`.
    pub fn assert_refuted(self, holders: &[BackendSet], segments: &[usize], down: BackendSet) {
        let Self { params, consecutive, p } = self;
        assert!(segments.is_sorted() && segments.len() <= params.k() && down.len() <= params.r());
        assert!(segments.chunk_by(usize::eq).all(|same| same.len() <= p));
        assert!(!consecutive || segments[segments.len() - 1] - segments[0] < params.k());
        let live = Vec::from_iter(segments.iter().map(|&i| holders[i] - down));
        assert!(!fits_by_max_flow(&live, params.t()), "{self:?}: {segments:?} without {down:?}");
    }

    /// Whether [`verify`] accepts the placement. If it does not, its counterexample is checked.
    fn is_valid(self, holders: &[BackendSet]) -> bool {
        let batches = if self.consecutive { Batches::CONSECUTIVE } else { Batches::ANY };
        let batches = batches.with_repeats(NonZeroUsize::new(self.p).expect("not 0"));
        let verdict = verify(holders, self.params, batches).expect("small enough");
        if let Verdict::Invalid(proof) = &verdict {
            self.assert_refuted(holders, &proof.segments, proof.down);
        }
        verdict == Verdict::Valid
    }

    /// Condition (1) of Theorems 5 and 8, tried on every set of segments.
    fn is_valid_by_brute_force(self, holders: &[BackendSet]) -> bool {
        let k = self.params.k();
        let t = self.params.t();
        let r = self.params.r();

        subsets(holders.len(), k).skip(1).map(Vec::from_iter).all(|set| {
            let backends: BackendSet = set.iter().flat_map(|&i| holders[i]).collect();
            let is_batch = !self.consecutive || set[set.len() - 1] - set[0] < k;
            !is_batch || backends.len() >= (set.len() * self.p).min(k).div_ceil(t) + r
        })
    }
}

#[test]
fn random_matrices_agree_with_brute_force() {
    let mut valid = 0;
    for seed in 0..6000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let k = rng.usize(1..=7);
        let t = rng.usize(1..=3);
        let r = rng.usize(0..=2);
        let verify_case = VerifyCase::new((k, t, r), rng.bool(), rng.usize(1..=3));
        let m = rng.usize(r + 1..=9);
        let n = rng.usize(1..=9);

        // One matrix in 16 may have segments with too few copies to survive r failures.
        let min_copies = if seed % 16 == 0 { r } else { r + 1 };
        let mut holders: Vec<BackendSet> = Vec::new();
        for _ in 0..n {
            let copies = min_copies + rng.usize(..3);
            holders.push(rng.choose_multiple(128 - m..128, copies).into_iter().collect());
        }

        let expected = verify_case.is_valid_by_brute_force(&holders);
        assert_eq!(verify_case.is_valid(&holders), expected, "seed {seed}");
        if expected {
            valid += 1;
        }
    }
    assert!((1500..4500).contains(&valid), "both answers should be common: {valid}");
}

#[test]
fn one_missing_copy_is_found_among_many_backends() {
    for (kind, consecutive) in [(LayoutKind::Consecutive, true), (LayoutKind::Batch, false)] {
        let verify_case = VerifyCase::new((40, 1, 2), consecutive, 1);
        let (_, mut holders) = place(kind, verify_case.params, 42, 300);
        assert!(verify_case.is_valid(&holders));
        holders[200].remove(41);
        assert!(!verify_case.is_valid(&holders));
    }
}

/// As printed, no r backends may store anything, and r + 1 may store only t files.
#[test]
fn theorem_5_is_misprinted() {
    assert!(VerifyCase::new((2, 1, 1), false, 1).is_valid(&[BackendSet::below(3); 2]));
}

/// As printed, one backend may be the only holder of t files, however often they are asked for.
#[test]
fn theorem_8_is_misprinted() {
    assert!(
        !VerifyCase::new((2, 1, 0), false, 2).is_valid(&[BackendSet::of(0), BackendSet::of(1)])
    );
}
