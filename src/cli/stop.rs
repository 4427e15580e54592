//! Ctrl-C and SIGTERM.

use futures_util::future::select_all;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Resolves at the next Ctrl-C or SIGTERM. The signals are caught from this call on, even before the
/// future is first polled.
pub fn requested() -> impl Future<Output = ()> + Send {
    let signals = [SignalKind::interrupt(), SignalKind::terminate()].map(signal);
    async move {
        let waits = signals.map(|signal| {
            Box::pin(async move {
                match signal {
                    Ok(mut signal) => drop(signal.recv().await),
                    // This signal could not be caught, so it will simply end the process.
                    Err(_) => std::future::pending().await,
                }
            })
        });
        select_all(waits).await;
    }
}

/// A token that the first signal cancels, so that requests can finish. The second ends the process.
pub fn gracefully() -> CancellationToken {
    let stopping = CancellationToken::new();
    let first = requested();
    let token = stopping.clone();
    tokio::spawn(async move {
        first.await;
        let second = requested();
        tracing::info!("stopping once requests have finished; press Ctrl-C again to stop now");
        token.cancel();
        second.await;
        std::process::exit(1);
    });
    stopping
}
