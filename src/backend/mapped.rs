//! Memory-mapped files, so that hyper can be given a slice of bytes and `sendfile` a descriptor.
//!
//! Mapping a file needs `unsafe`, because it is unsound if the file changes while it is mapped.
//! Each constructor says why its file cannot change.
#![allow(unsafe_code)]

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use memmap2::Mmap;

/// The most files that are mapped at once, since each holds a descriptor. They are also limited to
/// a quarter of the process's descriptors. Past either limit, callers use the heap.
const MAX_MAPPINGS: usize = 16_384;

/// No supported system has smaller pages than this.
const MIN_PAGE_BYTES: usize = 4096;

unsafe extern "C" {
    /// Sets the lowest bit of one byte of `pages` for each page of a mapping that is in memory.
    fn mincore(start: *mut c_void, len: usize, pages: *mut u8) -> c_int;
}

/// The number of files that are mapped now.
static MAPPINGS: AtomicUsize = AtomicUsize::new(0);

/// A file that never changes, and its mapping in memory.
pub struct Mapped {
    file: File,
    map: Mmap,
}

impl Mapped {
    /// Below this size, copying into the socket is cheaper than `sendfile`.
    pub const MIN_SENDFILE_BYTES: usize = 64 << 10;

    /// Copies `chunks` into a sealed memory file. The kernel may hold the file's pages after a send
    /// returns, so each piece gets its own file and no file is reused.
    ///
    /// The file has 4 KiB pages, which `sendfile` looks up one by one. In a benchmark, huge pages
    /// (`MADV_COLLAPSE`) only drew level with ext4, and made filling the cache five times dearer.
    #[cfg(target_os = "linux")]
    pub fn sealed(chunks: &[Bytes]) -> io::Result<Arc<Self>> {
        use std::io::Write;

        use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

        check_mapping_limit()?;
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let mut file = File::from(memfd_create("stripecast", flags)?);
        for chunk in chunks {
            file.write_all(chunk)?;
        }

        fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW)?;
        // SAFETY: the seals keep everyone, us included, from changing the file.
        let map = unsafe { Mmap::map(&file) }?;
        Ok(Self::new(file, map))
    }

    #[cfg(not(target_os = "linux"))]
    pub fn sealed(_: &[Bytes]) -> io::Result<Arc<Self>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Maps an object's file. The bytes are only for sending, and the program must not read them.
    pub fn object(file: File) -> io::Result<Arc<Self>> {
        check_mapping_limit()?;
        // SAFETY: a folder replaces objects by renaming and never writes one in place. Should
        // someone else do so, only the kernel reads these bytes: it reports a truncated file as an
        // error, and the origin's checksum catches an altered one.
        let map = unsafe { Mmap::map(&file) }?;
        Ok(Self::new(file, map))
    }

    /// Whether the whole file is in the page cache, so that sending it will not wait for a disk.
    pub fn is_in_memory(&self) -> bool {
        // With larger pages the last bytes are not written, so they start out as "in memory".
        let mut pages = vec![1; self.map.len().div_ceil(MIN_PAGE_BYTES)];
        let start = self.map.as_ptr().cast_mut().cast();
        // SAFETY: the range is this mapping, whose bytes the call does not touch, and `pages` has a
        // byte for each of its pages.
        let status = unsafe { mincore(start, self.map.len(), pages.as_mut_ptr()) };
        status == 0 && pages.iter().all(|page| page & 1 == 1)
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// The whole file. The bytes keep the mapping alive.
    pub fn bytes(self: &Arc<Self>) -> Bytes {
        struct Owner(Arc<Mapped>);
        impl AsRef<[u8]> for Owner {
            fn as_ref(&self) -> &[u8] {
                &self.0.map
            }
        }
        Bytes::from_owner(Owner(self.clone()))
    }

    /// Where `slice` starts in the file, if it is a part of this mapping.
    pub fn offset_of(&self, slice: &[u8]) -> Option<u64> {
        let offset = slice.as_ptr().addr().checked_sub(self.map.as_ptr().addr())?;
        (offset + slice.len() <= self.map.len()).then_some(offset as u64)
    }

    fn new(file: File, map: Mmap) -> Arc<Self> {
        MAPPINGS.fetch_add(1, Relaxed);
        Arc::new(Self { file, map })
    }
}

impl Drop for Mapped {
    fn drop(&mut self) {
        MAPPINGS.fetch_sub(1, Relaxed);
    }
}

/// How many descriptors the process may have open. The first call raises the limit as far as it
/// can.
pub fn descriptor_limit() -> usize {
    static LIMIT: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        // macOS refuses an unlimited value, so ask for a finite one. A refusal changes nothing.
        let current = maximum.or(Some(10_240));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
        getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize)
    });
    *LIMIT
}

/// Fails if no more files may be mapped.
fn check_mapping_limit() -> io::Result<()> {
    if MAPPINGS.load(Relaxed) < MAX_MAPPINGS.min(descriptor_limit() / 4) {
        Ok(())
    } else {
        Err(io::Error::other("too many files are mapped"))
    }
}
