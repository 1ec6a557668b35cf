//! Waiting for another process to get somewhere.

use std::time::{Duration, Instant};

/// As long as a whole network may need on noisy cores.
const PATIENCE: Duration = Duration::from_secs(300);
const PAUSE: Duration = Duration::from_millis(100);

/// Repeats an attempt until it succeeds, or gives its last error once `patience` is over.
pub async fn retry<T, E>(patience: Duration, mut attempt: impl AsyncFnMut() -> Result<T, E>) -> Result<T, E> {
    let deadline = Instant::now() + patience;
    loop {
        match attempt().await {
            Err(_) if Instant::now() < deadline => tokio::time::sleep(PAUSE).await,
            outcome => return outcome,
        }
    }
}

/// For tests: waits until `probe` gives something.
///
/// # Panics
/// After five minutes, saying `what` did not happen.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let found = retry(PATIENCE, async move || probe().await.ok_or(())).await;
    found.unwrap_or_else(|()| panic!("gave up waiting until {what}"))
}
