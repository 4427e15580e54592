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

/// Threads that one disk may occupy with reads, and as many again with writes. A stuck disk keeps
/// these and no more.
const MAX_THREADS: usize = 16;

/// Bytes per trip to a thread: most segments in one, yet a crawling disk shows no progress early.
const CHUNK_BYTES: u64 = 2 << 20;

/// Space that pieces leave to the catalog, or a sixteenth of a small disk. Freeing space takes a
/// change to the catalog, so a store that filled its disks to the last byte would stay full.
const CATALOG_RESERVE_BYTES: u64 = 128 << 20;

/// A folder on a local or mounted disk.
#[derive(Clone)]
pub struct Folder {
    root: Arc<Path>,
    readers: Arc<Semaphore>,
    writers: Arc<Semaphore>,
}

impl Folder {
    /// Where objects are written before they are renamed into place. A crash leaves litter here.
    pub const UNFINISHED: &str = "tmp";

    /// Touches nothing: the folder appears with the first write.
    pub fn new(root: &Path) -> Self {
        Self {
            root: root.into(),
            readers: Arc::new(Semaphore::new(MAX_THREADS)),
            writers: Arc::new(Semaphore::new(MAX_THREADS)),
        }
    }

    /// Whether a name in [`Self::UNFINISHED`] is of our making.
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
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let path = self.path(key);
        let (first, rest) =
            on_thread(&self.readers, move || ChunkReader::open(&path)?.next()).await?;
        let rest = stream::try_unfold((rest, self.readers.clone()), |(rest, readers)| async {
            let Some(rest) = rest else { return Ok(None) };
            let (chunk, rest) = on_thread(&readers, || rest.next()).await?;
            Ok(Some((chunk, (rest, readers))))
        });
        Ok(stream::iter([Ok(first)]).chain(rest).boxed())
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        let name = format!("{:032x}", fastrand::u128(..));
        let unfinished = self.root.join(Self::UNFINISHED).join(name);
        let path = self.path(key);
        let guarded = is_piece(key).then(|| self.root.clone());
        let write = move || {
            guarded.map_or(Ok(()), |root| ensure_free_space(&root, bytes.len()))?;
            write_durably(&unfinished, &path, &bytes).inspect_err(|_| {
                // On a full disk, half an object would only make things worse.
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
                // A title's folder goes with its last piece; until then this fails.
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

/// The part of a file that has not been read yet.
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

    fn next(mut self) -> io::Result<(Bytes, Option<Self>)> {
        let len = self.remaining.min(CHUNK_BYTES);
        let mut chunk = Vec::with_capacity(len as usize);
        (&self.file).take(len).read_to_end(&mut chunk)?;
        self.remaining -= len;
        Ok((chunk.into(), (self.remaining > 0).then_some(self)))
    }
}

/// Runs `work` within an allowance. The permit goes with the work, so it is held for as long as the
/// thread is, even after the caller has given up.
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

/// Pieces are the only objects in a folder within a folder.
fn is_piece(key: &Key) -> bool {
    key.as_str().matches('/').count() > 1
}

fn ensure_free_space(root: &Path, len: usize) -> io::Result<()> {
    // What cannot be measured is left for the write itself to find out.
    let Some(disk) = rustix::fs::statvfs(root).ok().filter(|disk| disk.f_blocks > 0) else {
        return Ok(());
    };
    let [size, free] = [disk.f_blocks, disk.f_bavail].map(|n| n.saturating_mul(disk.f_frsize));
    if free < CATALOG_RESERVE_BYTES.min(size / 16) + len as u64 {
        return Err(io::Error::new(ErrorKind::StorageFull, "no space is left on its disk"));
    }
    Ok(())
}

fn write_durably(unfinished: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = retry_with_folder(parent(unfinished), || File::create_new(unfinished))?;
    file.write_all(bytes)?;
    file.sync_data()?;
    retry_with_folder(parent(path), || fs::rename(unfinished, path))?;
    sync_folder(parent(path))
}

/// Runs `step`, making `folder` if the step finds it missing. Deleting a folder's last object
/// removes the folder, which can happen between the two, hence the further tries.
fn retry_with_folder<T>(folder: &Path, step: impl Fn() -> io::Result<T>) -> io::Result<T> {
    for _ in 0..3 {
        match step() {
            Err(error) if error.kind() == ErrorKind::NotFound => make_folder(folder)?,
            other => return other,
        }
    }
    step()
}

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

fn parent(path: &Path) -> &Path {
    let named = path.parent().filter(|path| !path.as_os_str().is_empty());
    named.unwrap_or(Path::new("."))
}
