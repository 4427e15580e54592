//! Reads bytes and numbers from a media file, with every bound checked.

use std::io;
use std::ops::Range;

use super::error::IndexError;

/// The caller's function for reading a byte range. It is only given ranges inside the file.
pub type ReadRange<'a> = &'a mut dyn FnMut(Range<u64>) -> io::Result<Vec<u8>>;

/// An MP4 or WebM file whose index is being read.
pub struct MediaFile<'a> {
    pub read: ReadRange<'a>,
    pub size: u64,
}

/// The header of an MP4 box or a WebM element.
pub struct Header {
    /// The box's type or the element's id.
    pub kind: u64,
    /// The bytes of the file that hold its content.
    pub content: Range<u64>,
}

/// Reads fields one after another. Reading past the end is an [`IndexError::Damaged`].
pub struct Cursor<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl MediaFile<'_> {
    /// Reads `length` bytes from `start`, or fewer if the file ends first.
    pub fn read_at(&mut self, start: u64, length: u64) -> Result<Vec<u8>, IndexError> {
        if start > self.size {
            return Err(IndexError::Truncated);
        }
        let end = start.saturating_add(length).min(self.size);
        Ok((self.read)(start..end)?)
    }
}

impl<'a> Cursor<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// How many bytes have been read.
    pub fn position(&self) -> u64 {
        self.position as u64
    }

    pub fn is_at_end(&self) -> bool {
        self.position == self.bytes.len()
    }

    /// The next byte, without moving past it.
    pub fn peek(&self) -> Option<u8> {
        self.bytes.get(self.position).copied()
    }

    /// Reads the next `length` bytes.
    pub fn take(&mut self, length: u64) -> Result<&'a [u8], IndexError> {
        let length = usize::try_from(length).map_err(|_| IndexError::Damaged)?;
        let taken = self.bytes[self.position..].get(..length).ok_or(IndexError::Damaged)?;
        self.position += length;
        Ok(taken)
    }

    /// Reads a big-endian integer of `length` bytes.
    pub fn number(&mut self, length: u64) -> Result<u64, IndexError> {
        let mut number = 0;
        for &byte in self.take(length)? {
            number = (number << 8) | u64::from(byte);
        }
        Ok(number)
    }
}
