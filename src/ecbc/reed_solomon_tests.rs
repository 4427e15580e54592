//! Pins the stored code, and checks that any n shards of a row give the others.

use super::reed_solomon::ShardBuilder;

fn encode(data: &[Vec<u8>], parity: usize) -> Vec<Vec<u8>> {
    let len = data.iter().map(Vec::len).max().unwrap();
    let mut builder = ShardBuilder::for_parity(data.len(), parity, len);
    for (source, bytes) in data.iter().enumerate() {
        builder.add(source, 0, bytes);
    }
    builder.finish()
}

/// Multiplies in GF(2⁸) one bit at a time, with none of the crate's tables.
fn multiply(mut a: u8, b: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        product ^= a * (b >> bit & 1);
        a = (a << 1) ^ (0x1d * (a >> 7));
    }
    product
}

fn random_row(rng: &mut fastrand::Rng, data: usize) -> Vec<Vec<u8>> {
    let shard = |_| (0..rng.usize(1..200)).map(|_| rng.u8(..)).collect();
    (0..data).map(shard).collect()
}

#[test]
fn the_vector_in_the_format_page_holds() {
    let data = ["stripe", "cast", "row", "1"].map(Vec::from);
    assert_eq!(
        encode(&data, 2),
        [[0xd6, 0xcd, 0xb7, 0xb2, 0x1c, 0x5e], [0x67, 0x77, 0xde, 0x00, 0x49, 0xea]]
    );
}

#[test]
fn parity_follows_the_stated_formula() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let inverse = |a| (1..=255).find(|&b| multiply(a, b) == 1).unwrap();
    for (n, r) in [(2, 1), (4, 2), (8, 3), (100, 28)] {
        let data = random_row(rng, n);
        for (shard, parity) in (n as u8..).zip(encode(&data, r)) {
            let mut expected = vec![0; parity.len()];
            for (i, bytes) in (0..).zip(&data) {
                let factor = inverse(shard ^ i);
                for (sum, &byte) in expected.iter_mut().zip(bytes) {
                    *sum ^= multiply(byte, factor);
                }
            }
            assert_eq!(parity, expected, "shard {shard} of {n} + {r}");
        }
    }
}

#[test]
fn any_n_shards_give_every_other() {
    let rng = &mut fastrand::Rng::with_seed(2);
    for (n, r) in [(2, 1), (2, 3), (4, 2), (5, 3)] {
        let data = random_row(rng, n);
        let shards = [data.clone(), encode(&data, r)].concat();
        for set in (0u32..1 << (n + r)).filter(|set| set.count_ones() as usize == n) {
            let mut sources = Vec::from_iter((0..n + r).filter(|shard| set >> shard & 1 == 1));
            rng.shuffle(&mut sources);
            for (wanted, expected) in shards.iter().enumerate() {
                let mut builder = ShardBuilder::new(&sources, &[wanted], expected.len());
                for (source, &shard) in sources.iter().enumerate() {
                    for (index, part) in shards[shard].chunks(70).enumerate() {
                        builder.add(source, index * 70, part);
                    }
                }
                assert_eq!(&builder.finish()[0], expected, "{wanted} from {sources:?}");
            }
        }
    }
}
