//! The Reed–Solomon code that gives a row its parity.
//!
//! A row has n data *shards*, numbered from 0, and then its parity shards. Any n shards give all the
//! others. Each byte of shard s ≥ n is the sum, over the data shards i, of their byte at that offset
//! divided by s ⊕ i. The arithmetic is that of GF(2⁸) with the polynomial 0x11d, and a short shard
//! counts as padded with zeros. This Cauchy matrix is part of the stored format.

use rusty_erasure::{Coder, Matrix};

/// Computes some shards of a row from n others, which can be added in any order and in parts.
pub struct ShardBuilder {
    coder: Coder,
    outputs: Vec<Vec<u8>>,
}

impl ShardBuilder {
    /// Builds `parity` shards of `len` bytes from `data` shards. Source i is data shard i.
    pub fn for_parity(data: usize, parity: usize, len: usize) -> Self {
        let sources = Vec::from_iter(0..data);
        let wanted = Vec::from_iter(data..data + parity);
        Self::new(&sources, &wanted, len)
    }

    /// Builds the first `len` bytes of each `wanted` shard. Source i is the shard `sources[i]`.
    ///
    /// # Panics
    ///
    /// Unless `sources` are as many different shards as the row has data shards, something is
    /// `wanted`, and the row has at most 128 shards.
    pub fn new(sources: &[usize], wanted: &[usize], len: usize) -> Self {
        let coder = Self::coder(sources, wanted).expect("any n shards of a row give the others");
        Self { coder, outputs: vec![vec![0; len]; wanted.len()] }
    }

    /// Adds the `bytes` that a source has at `offset`.
    pub fn add(&mut self, source: usize, offset: usize, bytes: &[u8]) {
        let len = self.outputs[0].len();
        let range = offset.min(len)..(offset + bytes.len()).min(len);
        let mut outputs = Vec::from_iter(self.outputs.iter_mut().map(|it| &mut it[range.clone()]));
        self.coder
            .update(source, &bytes[..range.len()], &mut outputs)
            .expect("the source exists, and the lengths are equal");
    }

    /// The wanted shards, once every byte of every source has been added.
    pub fn finish(self) -> Vec<Vec<u8>> {
        self.outputs
    }

    /// The coder whose "data" are the `sources`, and whose "parity" are the `wanted` shards.
    fn coder(sources: &[usize], wanted: &[usize]) -> Result<Coder, rusty_erasure::MatrixError> {
        let data = sources.len();
        let last_shard = sources.iter().chain(wanted).fold(data, |last, &shard| last.max(shard));
        let code = Matrix::cauchy(data, last_shard + 1 - data)?;

        let data_from_sources = code.select_rows(sources)?.invert()?;
        let shards = code.select_rows(&[sources, wanted].concat())?;
        rusty_erasure::coder(shards.multiply(&data_from_sources)?)
    }
}
