//! A backend in a folder: one plain file per object.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use rustix::fs::{Mode, OFlags};
use tokio::sync::Semaphore;

use super::durable::{parent, retry_with_folder, write_durably};
use super::interface::{Backend, Chunks, Error, MAX_LISTING};
use super::key::Key;
use super::mapped::Mapped;

/// The most threads that one folder uses for reads, and separately for writes. A stuck disk can
/// therefore block only this many, which leaves threads for the other disks.
const MAX_THREADS: usize = 16;

/// The most bytes that one blocking call reads. Most segments fit in one chunk. A very slow disk
/// reports no progress until it has read a whole chunk, so its read is soon seen to be late.
const CHUNK_BYTES: u64 = 2 << 20;

/// Disk space that pieces may not use. Freeing space requires a write to the catalog, so a store
/// whose disks were completely full could never free any.
const CATALOG_RESERVE_BYTES: u64 = 128 << 20;

/// On a small disk, the reserve is the disk's size divided by this.
const SMALL_DISK_RESERVE_DIVISOR: u64 = 16;

/// An object on its way to a socket.
pub enum Outgoing {
    /// It is in the page cache, from where `sendfile` can send it.
    Cached(Arc<Mapped>),
    /// It is copied out of its file, because it must come from the disk or cannot be mapped.
    Copied { len: u64, chunks: Chunks },
}

/// A folder on a local or mounted disk.
#[derive(Clone)]
pub struct Folder {
    root: Arc<Path>,
    /// Permits for the threads that read.
    readers: Arc<Semaphore>,
    /// Permits for the threads that write and delete.
    writers: Arc<Semaphore>,
}

impl Folder {
    /// The subfolder where objects are written before they are renamed into place. A crash can
    /// leave orphans here.
    pub const TEMP_FOLDER: &str = "tmp";

    /// Does no I/O. The folder is created by the first write.
    pub fn new(root: &Path) -> Self {
        Self {
            root: root.into(),
            readers: Arc::new(Semaphore::new(MAX_THREADS)),
            writers: Arc::new(Semaphore::new(MAX_THREADS)),
        }
    }

    /// Whether a name in [`Self::TEMP_FOLDER`] has the form that this program gives its files.
    pub fn is_unfinished(name: &str) -> bool {
        name.len() == 32 && name.bytes().all(|byte| byte.is_ascii_hexdigit())
    }

    /// Starts to read an object that is to be sent unchecked. Whatever waits for the disk runs on
    /// this folder's threads, so the sender's thread does not.
    pub async fn get_outgoing(&self, key: &Key, may_map: bool) -> Result<Outgoing, Error> {
        let path = self.path(key);
        let readers = self.readers.clone();
        let open = move || {
            let reader = ChunkReader::open(&path)?;
            if may_map
                && let Ok(mapped) = reader.file.try_clone().and_then(Mapped::object)
                && mapped.is_in_memory()
            {
                return Ok(Outgoing::Cached(mapped));
            }
            let len = reader.remaining;
            Ok(Outgoing::Copied { len, chunks: reader.into_chunks(readers)? })
        };
        on_thread(&self.readers, open).await
    }

    fn path(&self, key: &Key) -> PathBuf {
        self.root.join(key.as_str())
    }
}

#[async_trait]
impl Backend for Folder {
    // The origin copies a piece out of its file and sends that copy. Checking the file and then
    // sending it with `sendfile` would save a copy, but the bytes sent would not be the bytes
    // checked.
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let path = self.path(key);
        let readers = self.readers.clone();
        on_thread(&self.readers, move || ChunkReader::open(&path)?.into_chunks(readers)).await
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        let name = format!("{:032x}", fastrand::u128(..));
        let unfinished = self.root.join(Self::TEMP_FOLDER).join(name);
        let path = self.path(key);
        let root = self.root.clone();
        let is_piece = is_piece(key);
        // Pieces and the marker are repaired under their own names. No folder has such a name.
        let is_never_a_folder = is_piece || path.extension().is_some();

        let write = move || {
            if is_piece {
                ensure_free_space(&root, bytes.len())?;
            }
            if is_never_a_folder && path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                move_folder_aside(&path, &unfinished.with_extension("displaced"))?;
            }
            write_durably(&unfinished, &path, &bytes).inspect_err(|_| {
                // Remove the partial file, which would waste space on a disk that may be full.
                let _ = fs::remove_file(&unfinished);
            })
        };
        match on_thread(&self.writers, write).await {
            Err(Error::Missing) => Err(Error::Refused("the folder went away".into())),
            other => other,
        }
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        let path = self.path(key);
        let is_piece = is_piece(key);
        let remove = move || {
            fs::remove_file(&path)?;
            if is_piece {
                // Remove the title's folder with its last piece. This fails while others remain.
                let _ = fs::remove_dir(parent(&path));
            }
            Ok(())
        };
        match on_thread(&self.writers, remove).await {
            Err(Error::Missing) => Ok(()),
            other => other,
        }
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        let path = self.path(folder);
        let list = move || {
            let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
            let entries = fs::read_dir(path)?.take(MAX_LISTING);
            entries.map(|entry| entry.map(name)).collect()
        };
        match on_thread(&self.readers, list).await {
            Err(Error::Missing) => Ok(Vec::new()),
            other => other,
        }
    }
}

/// Reads an open file in chunks of [`CHUNK_BYTES`].
struct ChunkReader {
    file: File,
    remaining: u64,
}

impl ChunkReader {
    fn open(path: &Path) -> io::Result<Self> {
        // Without NONBLOCK, opening a FIFO in the object's place would hold this thread for ever.
        let flags = OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK | OFlags::NOCTTY;
        let file = File::from(rustix::fs::open(path, flags, Mode::empty())?);
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Err(io::Error::other("it is not a regular file"));
        }
        Ok(Self { file, remaining: metadata.len() })
    }

    /// Reads the first chunk now. Each later one is read on a thread of `readers` when it is wanted.
    fn into_chunks(self, readers: Arc<Semaphore>) -> io::Result<Chunks> {
        let (first, rest) = self.next()?;
        let rest = stream::try_unfold((rest, readers), |(rest, readers)| async {
            let Some(rest) = rest else { return Ok(None) };
            let (chunk, rest) = on_thread(&readers, || rest.next()).await?;
            Ok(Some((chunk, (rest, readers))))
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }

    /// Reads one chunk. Also returns the reader, if more of the file remains.
    fn next(mut self) -> io::Result<(Bytes, Option<Self>)> {
        let len = self.remaining.min(CHUNK_BYTES);
        let mut chunk = Vec::with_capacity(len as usize);
        (&self.file).take(len).read_to_end(&mut chunk)?;
        self.remaining -= len;
        Ok((chunk.into(), (self.remaining > 0).then_some(self)))
    }
}

/// Runs `work` on a blocking thread once one of `permits` is free. The thread holds the permit
/// until the work ends, even if the caller has stopped waiting.
async fn on_thread<T: Send + 'static>(
    permits: &Arc<Semaphore>,
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> Result<T, Error> {
    let permit = permits.clone().acquire_owned().await;
    let done = tokio::task::spawn_blocking(move || {
        let _permit = permit;
        work()
    });
    let result = done.await.unwrap_or_else(|error| Err(io::Error::other(error)));
    result.map_err(|error| match error.kind() {
        ErrorKind::NotFound => Error::Missing,
        ErrorKind::StorageFull
        | ErrorKind::QuotaExceeded
        | ErrorKind::ReadOnlyFilesystem
        | ErrorKind::PermissionDenied => Error::Refused(error.to_string()),
        _ => Error::Unreachable(error.to_string()),
    })
}

/// Whether a key names a piece. Only pieces are stored two folders deep.
fn is_piece(key: &Key) -> bool {
    key.as_str().matches('/').count() > 1
}

/// Fails if writing `len` bytes would use the space that is reserved for the catalog.
fn ensure_free_space(root: &Path, len: usize) -> io::Result<()> {
    // If the free space cannot be measured, let the write go ahead. It fails if the disk is full.
    let Some(disk) = rustix::fs::statvfs(root).ok().filter(|disk| disk.f_blocks > 0) else {
        return Ok(());
    };

    let size = disk.f_blocks.saturating_mul(disk.f_frsize);
    let free = disk.f_bavail.saturating_mul(disk.f_frsize);
    let reserve = CATALOG_RESERVE_BYTES.min(size / SMALL_DISK_RESERVE_DIVISOR);
    if free < reserve + len as u64 {
        return Err(io::Error::new(ErrorKind::StorageFull, "no space is left on its disk"));
    }
    Ok(())
}

/// Clears a folder out of an object's place. If it has anything in it, it is kept at `aside`.
fn move_folder_aside(folder: &Path, aside: &Path) -> io::Result<()> {
    if fs::remove_dir(folder).is_err() {
        retry_with_folder(parent(aside), || fs::rename(folder, aside))?;
        tracing::warn!("moved the folder {} to {}", folder.display(), aside.display());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use futures_util::TryStreamExt;
    use tokio::time::timeout;

    use super::*;

    #[test]
    fn a_stuck_disk_leaves_threads_for_the_others() {
        let root = tempfile::tempdir().unwrap();
        let stuck = Folder::new(&root.path().join("stuck"));
        let healthy = Folder::new(&root.path().join("healthy"));
        let key = Key::trusted("object");
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(MAX_THREADS + 4)
            .build()
            .unwrap();

        let disk = Arc::new(parking_lot::Mutex::new(()));
        let _held_until_the_end = disk.lock();
        runtime.block_on(async {
            let moment = Duration::from_millis(1);
            for _ in 0..100 {
                let disk = disk.clone();
                let wait_for_disk = move || {
                    drop(disk.lock());
                    Ok(())
                };
                assert!(timeout(moment, on_thread(&stuck.readers, wait_for_disk)).await.is_err());
            }
            assert!(timeout(moment, stuck.get(&key)).await.is_err());
            assert!(timeout(moment, stuck.get_outgoing(&key, true)).await.is_err());

            let written = timeout(Duration::from_secs(30), healthy.put(&key, "well".into()));
            assert_eq!(written.await, Ok(Ok(())));
        });
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn only_an_object_in_the_page_cache_is_left_to_sendfile() {
        let root = tempfile::tempdir().unwrap();
        let folder = Folder::new(root.path());
        let key = Key::trusted("object");
        folder.put(&key, vec![7; 100_000].into()).await.unwrap();
        assert!(matches!(folder.get_outgoing(&key, true).await, Ok(Outgoing::Cached(_))));

        // A hole at the end of the file has never been read, so it is not in the page cache.
        let size = 3 * CHUNK_BYTES;
        File::options().write(true).open(folder.path(&key)).unwrap().set_len(size).unwrap();
        let Ok(Outgoing::Copied { len, chunks }) = folder.get_outgoing(&key, true).await else {
            panic!("sendfile would wait for the disk");
        };
        let bytes: bytes::BytesMut = chunks.try_collect().await.unwrap();
        assert_eq!(len, size);
        assert!(bytes == fs::read(folder.path(&key)).unwrap());
    }
}
