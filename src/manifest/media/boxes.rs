//! Walking the boxes of an MP4 file (ISO/IEC 14496-12, section 4.2).

/// A box's four-character type.
pub type Kind = [u8; 4];

/// The start of a box.
pub struct BoxHeader {
    pub kind: Kind,
    pub header_len: usize,
    /// The size of the whole box.
    pub size: u64,
}

/// The most bytes in a box's header.
pub const MAX_HEADER_BYTES: usize = 16;

impl BoxHeader {
    /// `None` if `bytes` are too few. The size has not been checked.
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let kind = bytes.get(4..8)?.try_into().ok()?;
        match number(bytes, 0, 4)? {
            1 => Some(Self { kind, header_len: MAX_HEADER_BYTES, size: number(bytes, 8, 8)? }),
            size => Some(Self { kind, header_len: 8, size }),
        }
    }
}

/// The type and the content of each box in `bytes`, up to the first that is not whole.
pub fn children(mut bytes: &[u8]) -> impl Iterator<Item = (Kind, &[u8])> {
    std::iter::from_fn(move || {
        let header = BoxHeader::read(bytes)?;
        let (whole, rest) = bytes.split_at_checked(header.size.try_into().ok()?)?;
        let content = whole.get(header.header_len..)?;
        bytes = rest;
        Some((header.kind, content))
    })
}

/// The content of the first box at `path`, in which each box is inside the one before.
pub fn find<'a>(mut bytes: &'a [u8], path: &[&Kind]) -> Option<&'a [u8]> {
    for &wanted in path {
        (_, bytes) = children(bytes).find(|(kind, _)| kind == wanted)?;
    }
    Some(bytes)
}

/// The big-endian number of `len` bytes, at most eight, at `offset`.
pub fn number(bytes: &[u8], offset: usize, len: usize) -> Option<u64> {
    let digits = bytes.get(offset..offset.checked_add(len)?)?;
    Some(digits.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}
