//! Keeping long computations off the threads that serve viewers.

/// Runs `work` over `items` things, on another thread if they are enough to delay viewers.
pub async fn offload<T: Send + 'static>(
    items: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    const INLINE_ITEMS: usize = 4096;
    if items <= INLINE_ITEMS {
        return work();
    }
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => std::panic::resume_unwind(error.into_panic()),
    }
}
