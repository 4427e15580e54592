//! Finding the fragments of a CMAF segment as its bytes come. Each is a `moof` box with its `mdat`.

use serde::{Deserialize, Serialize};

use super::Timing;
use super::boxes::{BoxHeader, MAX_HEADER_BYTES, children, find, number};

/// The largest `moof` box that is read.
const MAX_MOOF_BYTES: u64 = 1 << 20;

/// The most fragments in a segment. One for each frame of 10 s at 120 frames a second still fits.
const MAX_FRAGMENTS: usize = 2048;

/// Set in a sample's flags if a decoder cannot start at it.
const IS_NOT_SYNC_SAMPLE: u32 = 0x1_0000;

/// What a fragment says of its first track. An init segment's [`Timing`] supplies the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fragment {
    /// The offset in the segment just past its `mdat`.
    end: u64,
    /// The sum of the durations that it gives, and the number of samples for which it gives none.
    ticks: u64,
    untimed_samples: u64,
    first_sample_flags: Option<u32>,
}

/// A fragment as a partial segment of HLS. It starts where the one before it ends.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "(u64, u32, bool)", into = "(u64, u32, bool)")]
pub struct Part {
    pub end: u64,
    pub micros: u32,
    /// Whether a decoder can start here.
    pub is_independent: bool,
}

/// Takes a segment's bytes in chunks of any size, and keeps only its `moof` boxes while they come.
#[derive(Default)]
pub struct FragmentScanner {
    fragments: Vec<Fragment>,
    /// How many bytes have come.
    offset: u64,
    /// The current box, once its header has come, and how many of its bytes are still to come.
    current: Option<(BoxHeader, u64)>,
    /// The start of a header, or the content of a `moof` so far.
    kept: Vec<u8>,
    /// A fragment whose `moof` has come, and whose `mdat` has not.
    open: Option<Fragment>,
    /// Whether the bytes have turned out not to be a segment that can be cut into parts.
    has_failed: bool,
}

impl FragmentScanner {
    pub fn push(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() && !self.has_failed {
            let taken = match &mut self.current {
                None => self.take_header_byte(bytes[0]),
                Some((header, left)) => {
                    let taken = bytes.len().min((*left).try_into().unwrap_or(usize::MAX));
                    if &header.kind == b"moof" {
                        self.kept.extend_from_slice(&bytes[..taken]);
                    }
                    *left -= taken as u64;
                    taken
                }
            };
            self.offset += taken as u64;
            bytes = &bytes[taken..];

            if let Some((header, _)) = self.current.take_if(|(_, left)| *left == 0) {
                self.end_box(&header);
            }
        }
    }

    /// The fragments that have come whole. There are none if the bytes are not CMAF.
    pub fn fragments(&self) -> &[Fragment] {
        if self.has_failed { &[] } else { &self.fragments }
    }

    fn take_header_byte(&mut self, byte: u8) -> usize {
        self.kept.push(byte);
        debug_assert!(self.kept.len() <= MAX_HEADER_BYTES);
        if let Some(header) = BoxHeader::read(&self.kept) {
            self.kept.clear();
            let is_too_large = &header.kind == b"moof" && header.size > MAX_MOOF_BYTES;
            let is_named = header.kind.iter().all(|byte| matches!(byte, b' '..=b'~'));
            match header.size.checked_sub(header.header_len as u64) {
                Some(left) if is_named && !is_too_large => self.current = Some((header, left)),
                _ => self.has_failed = true,
            }
        }
        1
    }

    fn end_box(&mut self, header: &BoxHeader) {
        if &header.kind == b"moof" {
            self.open = read_moof(&self.kept);
            self.has_failed = self.open.is_none() || self.fragments.len() == MAX_FRAGMENTS;
            self.kept.clear();
        } else if &header.kind == b"mdat" {
            let end = self.offset;
            self.fragments.extend(self.open.take().map(|fragment| Fragment { end, ..fragment }));
        }
    }
}

/// Each of `fragments` as a part.
pub fn parts_of(fragments: &[Fragment], timing: Timing) -> Vec<Part> {
    let part = |fragment: &Fragment| {
        let untimed_ticks = u128::from(fragment.untimed_samples) * u128::from(timing.default_ticks);
        let ticks = u128::from(fragment.ticks) + untimed_ticks;
        let micros = ticks * 1_000_000 / u128::from(timing.timescale.get());
        let flags = fragment.first_sample_flags.unwrap_or(timing.default_flags);
        Part {
            end: fragment.end,
            micros: micros.try_into().unwrap_or(u32::MAX),
            is_independent: flags & IS_NOT_SYNC_SAMPLE == 0,
        }
    };
    fragments.iter().map(part).collect()
}

/// Reads the first track's header and runs (ISO/IEC 14496-12, sections 8.8.7 and 8.8.8).
fn read_moof(moof: &[u8]) -> Option<Fragment> {
    let track = find(moof, &[b"traf"])?;
    let mut header = OptionalFields::of(find(track, &[b"tfhd"])?)?;
    header.next_if(0x01, 8); // The base offset of the data.
    header.next_if(0x02, 4); // The index of the sample entry.
    let default_ticks = header.next_if(0x08, 4);
    header.next_if(0x10, 4); // The default size.
    let default_flags = header.next_if(0x20, 4);

    let mut fragment = Fragment::default();
    let runs = children(track).filter(|(kind, _)| kind == b"trun");
    for (index, (_, run)) in runs.enumerate() {
        let samples = number(run, 4, 4)?;
        let mut fields = OptionalFields::of(run)?;
        fields.next_if(0x01, 4); // The offset of the data.
        let mut first_flags = fields.next_if(0x04, 4);

        // Only durations need every sample's entry to be read.
        let has_durations = fields.flags & 0x100 != 0;
        for _ in 0..if has_durations { samples } else { 1 } {
            let ticks = fields.next_if(0x100, 4);
            fields.next_if(0x200, 4); // The size.
            let flags = fields.next_if(0x400, 4);
            fields.next_if(0x800, 4); // The composition offset.
            first_flags = first_flags.or(flags);
            if has_durations {
                fragment.ticks = fragment.ticks.saturating_add(ticks?);
            }
        }
        match default_ticks {
            _ if has_durations => {}
            Some(ticks) => fragment.ticks = fragment.ticks.saturating_add(samples * ticks),
            None => fragment.untimed_samples += samples,
        }
        if index == 0 {
            fragment.first_sample_flags = first_flags.or(default_flags).map(|flags| flags as u32);
        }
    }
    Some(fragment)
}

/// The fields of a `tfhd` or `trun` box that are there only if a flag says so.
struct OptionalFields<'a> {
    content: &'a [u8],
    flags: u64,
    offset: usize,
}

impl<'a> OptionalFields<'a> {
    /// In both boxes they follow the version, the flags and one field of four bytes.
    fn of(content: &'a [u8]) -> Option<Self> {
        Some(Self { content, flags: number(content, 1, 3)?, offset: 8 })
    }

    fn next_if(&mut self, flag: u64, len: usize) -> Option<u64> {
        if self.flags & flag == 0 {
            return None;
        }
        self.offset += len;
        number(self.content, self.offset - len, len)
    }
}

impl Part {
    pub fn total_micros(parts: &[Self]) -> u64 {
        parts.iter().map(|part| u64::from(part.micros)).sum()
    }
}

impl From<(u64, u32, bool)> for Part {
    fn from((end, micros, is_independent): (u64, u32, bool)) -> Self {
        Self { end, micros, is_independent }
    }
}

impl From<Part> for (u64, u32, bool) {
    fn from(part: Part) -> Self {
        (part.end, part.micros, part.is_independent)
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Description, samples, subsegment_durations};
    use super::*;

    #[test]
    fn a_segment_gives_the_same_parts_however_it_is_cut_into_chunks() {
        let fragments = [samples::fragment(200, true, 1), samples::fragment(120, false, 2)];
        let segment = fragments.concat();
        let expected = [
            Part { end: fragments[0].len() as u64, micros: 200_000, is_independent: true },
            Part { end: segment.len() as u64, micros: 120_000, is_independent: false },
        ];
        for chunk_len in 1..=segment.len() {
            let mut scanner = FragmentScanner::default();
            segment.chunks(chunk_len).for_each(|chunk| scanner.push(chunk));
            let timing = Timing::of(&samples::video_init()).unwrap();
            assert_eq!(parts_of(scanner.fragments(), timing), expected);
        }
    }

    #[test]
    fn damaged_media_is_read_without_a_panic() {
        let mut random = fastrand::Rng::with_seed(1);
        let clean = [samples::video_init(), samples::fragment(200, true, 1)].concat();
        for _ in 0..20_000 {
            let mut bytes = clean.clone();
            for _ in 0..3 {
                bytes[random.usize(..clean.len())] = [0, 1, 255, random.u8(..)][random.usize(..4)];
            }
            let mut scanner = FragmentScanner::default();
            scanner.push(&bytes);
            let parts = Timing::of(&bytes).map(|timing| parts_of(scanner.fragments(), timing));
            assert!(parts.iter().flatten().all(|part| part.end <= bytes.len() as u64));
            let _ = (Description::of(&bytes), subsegment_durations(&bytes));
        }
    }
}
