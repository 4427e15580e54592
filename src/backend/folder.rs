//! A backend in a folder: one plain file per object.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use tokio::sync::Semaphore;

use super::interface::{Backend, Chunks, Error, MAX_LISTING};
use super::key::Key;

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

/// How many times a step is retried after creating the folder that it needs.
const MAX_FOLDER_RETRIES: usize = 3;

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

    /// Opens an object's file, which is never changed in place.
    pub async fn open(&self, key: &Key) -> Result<File, Error> {
        let path = self.path(key);
        on_thread(&self.readers, move || File::open(path)).await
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
        let read_first = move || ChunkReader::open(&path)?.next();
        let (first, rest) = on_thread(&self.readers, read_first).await?;

        let rest = stream::try_unfold((rest, self.readers.clone()), |(rest, readers)| async {
            let Some(rest) = rest else { return Ok(None) };
            let (chunk, rest) = on_thread(&readers, || rest.next()).await?;
            Ok(Some((chunk, (rest, readers))))
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        let name = format!("{:032x}", fastrand::u128(..));
        let unfinished = self.root.join(Self::TEMP_FOLDER).join(name);
        let path = self.path(key);
        let root = self.root.clone();
        let is_piece = is_piece(key);

        let write = move || {
            if is_piece {
                ensure_free_space(&root, bytes.len())?;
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
        let file = File::open(path)?;
        let remaining = file.metadata()?.len();
        Ok(Self { file, remaining })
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

/// Writes and syncs the file `unfinished`, then renames it to `path` and syncs the folder.
fn write_durably(unfinished: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = retry_with_folder(parent(unfinished), || File::create_new(unfinished))?;
    file.write_all(bytes)?;
    file.sync_data()?;
    retry_with_folder(parent(path), || fs::rename(unfinished, path))?;
    sync_folder(parent(path))
}

/// Runs `step`, and creates `folder` and retries if the step finds it missing. One retry may not be
/// enough, because deleting a folder's last object removes the folder again.
fn retry_with_folder<T>(folder: &Path, step: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for _ in 0..MAX_FOLDER_RETRIES {
        match step() {
            Err(error) if error.kind() == ErrorKind::NotFound => make_folder(folder)?,
            other => return other,
        }
    }
    step()
}

/// Creates a folder and any missing parents, durably.
fn make_folder(folder: &Path) -> io::Result<()> {
    match retry_with_folder(parent(folder), || fs::create_dir(folder)) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => Err(error),
        _ => sync_folder(parent(folder)),
    }
}

/// Makes a folder's entries durable, where the system has a way to.
fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) {
        File::open(folder)?.sync_all()?;
    }
    Ok(())
}

/// The folder that contains `path`, or `.` if the path names none.
fn parent(path: &Path) -> &Path {
    let named = path.parent().filter(|path| !path.as_os_str().is_empty());
    named.unwrap_or(Path::new("."))
}
