//! Writing a package as a tar archive.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::contents::Package;
use crate::manifest::FilePath;
use crate::write::ProgressMeter;

/// How much of a file is read from its source at a time.
const READ_BUFFER_BYTES: usize = 1 << 20;

impl Package {
    /// Writes the files as a tar archive.
    pub fn write_tar(&self, out: impl Write, meter: &ProgressMeter) -> io::Result<()> {
        meter.start("sending", self.bytes());
        // Dropping a `Builder` writes the end of the archive. After an error, that would make a
        // partial archive look whole, so it is never dropped.
        let mut builder = std::mem::ManuallyDrop::new(tar::Builder::new(out));

        for (path, &size) in &self.files {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o644);
            let reader = FileReader { package: self, path, unread: 0..size, meter };
            let buffered = io::BufReader::with_capacity(READ_BUFFER_BYTES, reader);
            builder.append_data(&mut header, path.as_str(), buffered)?;
        }

        builder.finish()?;
        builder.get_mut().flush()
    }
}

/// Reads one file of a package from start to end, and reports its progress.
struct FileReader<'a> {
    package: &'a Package,
    path: &'a FilePath,
    unread: Range<u64>,
    meter: &'a ProgressMeter,
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let start = self.unread.start;
        let end = self.unread.end.min(start + buffer.len() as u64);
        self.unread.start = end;

        let bytes = self.package.read(self.path, start..end).map_err(io::Error::other)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.meter.advance(bytes.len() as u64);
        Ok(bytes.len())
    }
}
