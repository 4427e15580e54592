//! Reads bytes and numbers from a media file, with every bound checked.

use std::io;
use std::ops::Range;

use super::error::IndexError;

/// Reads a range that lies within the file.
pub type ReadRange<'a> = &'a mut dyn FnMut(Range<u64>) -> io::Result<Vec<u8>>;

pub struct MediaFile<'a> {
    pub read: ReadRange<'a>,
    pub size: u64,
}

/// Bytes that are consumed from the front.
pub struct Cursor<'a>(pub &'a [u8]);

/// A box or an element of the file: its type, and where its content lies.
pub struct Header {
    pub kind: u64,
    pub content: Range<u64>,
}

impl MediaFile<'_> {
    /// Up to `length` bytes: fewer at the end of the file.
    pub fn read_at(&mut self, start: u64, length: u64) -> Result<Vec<u8>, IndexError> {
        if start > self.size {
            return Err(IndexError::Truncated);
        }
        let end = start.saturating_add(length).min(self.size);
        Ok((self.read)(start..end)?)
    }
}

impl<'a> Cursor<'a> {
    pub fn take(&mut self, length: u64) -> Result<&'a [u8], IndexError> {
        let length = usize::try_from(length).map_err(|_| IndexError::Damaged)?;
        self.0.split_off(..length).ok_or(IndexError::Damaged)
    }

    /// A big-endian integer.
    pub fn number(&mut self, length: u64) -> Result<u64, IndexError> {
        let bytes = self.take(length)?.iter();
        Ok(bytes.fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }
}
