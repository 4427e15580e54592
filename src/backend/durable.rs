//! Writing files and making folders so that they outlast a power cut. All here does blocking I/O.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::sync::Once;

use rustix::io::Errno;

/// How many times a step is retried after creating the folder that it needs.
const MAX_FOLDER_RETRIES: usize = 3;

/// The errors with which a file system says that it has no way to sync a folder.
const SYNC_UNSUPPORTED: [Errno; 7] = [
    Errno::INVAL,
    Errno::NOTSUP,
    Errno::OPNOTSUPP,
    Errno::NOSYS,
    Errno::NOTTY,
    Errno::BADF,
    Errno::ISDIR,
];

/// Writes and syncs the file `unfinished`, then renames it to `path` and syncs the folder.
pub fn write_durably(unfinished: &Path, path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file = retry_with_folder(parent(unfinished), || File::create_new(unfinished))?;
    file.write_all(bytes)?;
    file.sync_data()?;
    retry_with_folder(parent(path), || fs::rename(unfinished, path))?;
    sync_folder(parent(path))
}

/// Runs `step`, and creates `folder` and retries if the step finds it missing. One retry may not be
/// enough, because deleting a folder's last object removes the folder again.
pub fn retry_with_folder<T>(folder: &Path, step: impl Fn() -> io::Result<T>) -> io::Result<T> {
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
        File::open(folder)?.sync_all().or_else(|error| allow_unsupported_sync(folder, error))?;
    }
    Ok(())
}

/// Passes on the `error` of a folder's sync, unless it only says that the file system has no such
/// call, as some network ones do. That gets one warning in the life of the process.
fn allow_unsupported_sync(folder: &Path, error: io::Error) -> io::Result<()> {
    static WARNING: Once = Once::new();

    if !Errno::from_io_error(&error).is_some_and(|errno| SYNC_UNSUPPORTED.contains(&errno)) {
        return Err(error);
    }
    WARNING.call_once(|| {
        tracing::warn!(
            "the file system of {} cannot sync a folder ({error}); files are still synced, but a \
             power cut may lose the newest ones",
            folder.display()
        );
    });
    Ok(())
}

/// The folder that contains `path`, or `.` if the path names none.
pub fn parent(path: &Path) -> &Path {
    let named = path.parent().filter(|path| !path.as_os_str().is_empty());
    named.unwrap_or(Path::new("."))
}

#[test]
fn only_a_sync_that_is_unsupported_is_forgiven() {
    let outcome = |errno: Errno| allow_unsupported_sync(Path::new("disk"), errno.into());
    for errno in [Errno::INVAL, Errno::NOTSUP, Errno::NOSYS] {
        assert!(outcome(errno).is_ok(), "{errno}");
    }
    for errno in [Errno::IO, Errno::NOSPC, Errno::ROFS] {
        assert!(outcome(errno).is_err(), "{errno}");
    }
}

/// Linux answers the sync of a folder in `/proc` with EINVAL.
#[cfg(target_os = "linux")]
#[test]
fn a_file_system_without_folder_syncs_is_accepted() {
    assert!(File::open("/proc").unwrap().sync_all().is_err());
    sync_folder(Path::new("/proc")).unwrap();
}
