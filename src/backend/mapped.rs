//! Files seen as bytes, so that hyper can be handed a slice and the kernel a descriptor.
//!
//! This is the crate's only `unsafe`. Mapping a file is unsound if the file changes meanwhile, so
//! each constructor says why its file cannot.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use memmap2::Mmap;

/// Each mapping holds a descriptor. Past this many, or a quarter of the process's allowance,
/// callers use the heap.
const MAX_MAPPINGS: usize = 16_384;

static MAPPINGS: AtomicUsize = AtomicUsize::new(0);

/// An unchanging file and its bytes.
pub struct Mapped {
    file: File,
    map: Mmap,
}

impl Mapped {
    /// Below this size, copying into the socket is cheaper than `sendfile`.
    pub const WORTHWHILE: usize = 64 << 10;

    /// Copies `chunks` into a sealed memory file. The kernel may hold its pages after a send
    /// returns, which is why each piece gets a file of its own and none is ever reused.
    #[cfg(target_os = "linux")]
    pub fn sealed(chunks: &[Bytes]) -> io::Result<Arc<Self>> {
        use std::io::Write;

        use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, memfd_create};

        check_mapping_limit()?;
        let flags = MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING;
        let mut file = File::from(memfd_create("stripecast", flags)?);
        chunks.iter().try_for_each(|chunk| file.write_all(chunk))?;
        fcntl_add_seals(&file, SealFlags::WRITE | SealFlags::SHRINK | SealFlags::GROW)?;
        // SAFETY: the seals keep everyone, us included, from changing the file.
        let map = unsafe { Mmap::map(&file) }?;
        Ok(Self::new(file, map))
    }

    #[cfg(not(target_os = "linux"))]
    pub fn sealed(_: &[Bytes]) -> io::Result<Arc<Self>> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Maps an object's file, to be sent and not looked at.
    pub fn object(file: File) -> io::Result<Arc<Self>> {
        check_mapping_limit()?;
        // SAFETY: a folder replaces objects by renaming and never writes one in place. Should
        // someone else do so, only the kernel reads these bytes: it reports a truncated file as an
        // error, and the origin's checksum catches an altered one.
        let map = unsafe { Mmap::map(&file) }?;
        Ok(Self::new(file, map))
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

/// How many descriptors the process may have open, having asked for as many as it can get.
pub fn descriptor_limit() -> usize {
    static LIMIT: std::sync::LazyLock<usize> = std::sync::LazyLock::new(|| {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
        // macOS refuses "unlimited", and then the limit stays as it was.
        let current = maximum.or(Some(10_240));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
        getrlimit(Resource::Nofile).current.map_or(usize::MAX, |limit| limit as usize)
    });
    *LIMIT
}

fn check_mapping_limit() -> io::Result<()> {
    if MAPPINGS.load(Relaxed) < MAX_MAPPINGS.min(descriptor_limit() / 4) {
        Ok(())
    } else {
        Err(io::Error::other("too many files are mapped"))
    }
}
