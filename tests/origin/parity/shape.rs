//! What a layout should put on each backend, worked out without the crate's own code.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::common::Origin;

/// One object on the disks: the place of its backend, and its name.
pub type Object = (usize, String);

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub layout: &'static str,
    pub k: usize,
    pub t: usize,
    pub r: usize,
    pub m: usize,
}

pub const FOUR_PLUS_TWO: Shape = Shape::parity(4, 1, 2, 6);

impl Shape {
    pub const fn parity(k: usize, t: usize, r: usize, m: usize) -> Self {
        Self { layout: "parity", k, t, r, m }
    }

    /// The number of segments in a row.
    pub fn width(self) -> usize {
        self.k.div_ceil(self.t)
    }

    pub fn flags(self) -> Vec<String> {
        let Self { layout, k, t, r, m } = self;
        format!("--layout {layout} -k {k} -t {t} -r {r} -m {m}")
            .split(' ')
            .map(Into::into)
            .collect()
    }

    /// Starts an origin of this shape on emulated backends.
    pub fn start(self, args: &[&str]) -> Origin {
        let flags = self.flags();
        let flags = flags.iter().map(String::as_str);
        Origin::start(&Vec::from_iter(flags.chain(args.iter().copied())))
    }

    /// The objects for the segments with these `numbers`, where `segments` are all of the track's.
    pub fn objects(self, segments: &[Vec<u8>], numbers: Range<usize>) -> BTreeSet<Object> {
        let width = self.width();
        let mut objects = BTreeSet::new();
        for number in numbers.clone() {
            objects.insert((self.home(number), name_of(&segments[number])));

            let row_start = number - number % width;
            let is_whole = numbers.start <= row_start && row_start + width <= numbers.end;
            for (index, place) in self.other_places(number).into_iter().enumerate() {
                if self.layout != "parity" || !is_whole {
                    objects.insert((place, name_of(&segments[number])));
                } else if number == row_start {
                    let row = &segments[row_start..row_start + width];
                    objects.insert((place, name_of(&parity_of(row, index))));
                }
            }
        }
        objects
    }

    fn rotates(self) -> bool {
        self.layout == "ring" || (self.layout == "parity" && self.m > self.width() + self.r)
    }

    fn home(self, segment: usize) -> usize {
        segment % if self.rotates() { self.m } else { self.width() }
    }

    /// The r places that have a segment's other copies, or its row's parity.
    fn other_places(self, segment: usize) -> Vec<usize> {
        let width = self.width();
        let first = match self.layout {
            "ring" => segment + 1,
            _ if self.rotates() => segment - segment % width + width,
            _ => width,
        };
        (first..first + self.r).map(|place| place % self.m).collect()
    }
}

/// The name of the object that holds `bytes`.
pub fn name_of(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_string()
}

/// A row's parity piece number `index`, as the stored format defines it.
pub fn parity_of(row: &[Vec<u8>], index: usize) -> Vec<u8> {
    let mut parity = vec![0; row.iter().map(Vec::len).max().unwrap()];
    for (position, segment) in row.iter().enumerate() {
        let divisor = ((row.len() + index) ^ position) as u8;
        let mut quotients = [0; 256];
        for quotient in 0..=255 {
            quotients[usize::from(multiply(quotient, divisor))] = quotient;
        }
        for (sum, &byte) in parity.iter_mut().zip(segment) {
            *sum ^= quotients[usize::from(byte)];
        }
    }
    parity
}

/// The product in GF(2⁸) with the polynomial 0x11d.
fn multiply(mut left: u8, right: u8) -> u8 {
    let mut product = 0;
    for bit in 0..8 {
        if right >> bit & 1 == 1 {
            product ^= left;
        }
        left = (left << 1) ^ if left >= 0x80 { 0x1d } else { 0 };
    }
    product
}
