//! Writing a package as a tar archive.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::contents::Package;
use crate::manifest::FilePath;
use crate::write::ProgressMeter;

impl Package {
    /// Writes the files as a tar archive.
    pub fn write_tar(&self, out: impl Write, meter: &ProgressMeter) -> io::Result<()> {
        meter.start("sending", self.bytes());
        // Not a `Builder` to the end: dropping one finishes the archive, even after an error.
        let mut builder = std::mem::ManuallyDrop::new(tar::Builder::new(out));
        for (path, &size) in &self.files {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o644);
            let reader = FileReader { package: self, path, left: 0..size, meter };
            builder.append_data(
                &mut header,
                path.as_str(),
                io::BufReader::with_capacity(1 << 20, reader),
            )?;
        }
        builder.finish()?;
        builder.get_mut().flush()
    }
}

struct FileReader<'a> {
    package: &'a Package,
    path: &'a FilePath,
    left: Range<u64>,
    meter: &'a ProgressMeter,
}

impl Read for FileReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let end = self.left.end.min(self.left.start + buffer.len() as u64);
        let range = std::mem::replace(&mut self.left.start, end)..end;
        let bytes = self.package.read(self.path, range).map_err(io::Error::other)?;
        buffer[..bytes.len()].copy_from_slice(&bytes);
        self.meter.advance(bytes.len() as u64);
        Ok(bytes.len())
    }
}
