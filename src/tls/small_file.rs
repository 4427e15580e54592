//! Reading a small file that an operator has named, such as a key or a config file.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

/// Reads a whole file, unless it is over `max_bytes`. It may be a pipe, whose size is not known.
pub fn read_small_file(path: &Path, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(max_bytes + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > max_bytes {
        return Err(io::Error::other(format!("it is over {max_bytes} bytes")));
    }
    Ok(bytes)
}

#[test]
fn an_endless_file_is_refused() {
    let error = read_small_file(Path::new("/dev/zero"), 100).unwrap_err();
    assert_eq!(error.to_string(), "it is over 100 bytes");
}
