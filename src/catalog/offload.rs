//! Keeping long computations off the threads that serve viewers.

/// Work on at most this many items is too short to delay viewers.
pub const MAX_INLINE_ITEMS: usize = 4096;

/// Reading and hashing this many bytes is about as much work as one item.
const BYTES_PER_ITEM: u64 = 16;

/// Runs `work`, which handles about `items` files or pieces. Long work runs on a blocking thread.
pub async fn offload<T: Send + 'static>(
    items: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    if items <= MAX_INLINE_ITEMS {
        return work();
    }
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => std::panic::resume_unwind(error.into_panic()),
    }
}

/// As [`offload`], for work that reads or hashes about this many `bytes`.
pub async fn offload_bytes<T: Send + 'static>(
    bytes: u64,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    offload((bytes / BYTES_PER_ITEM) as usize, work).await
}
