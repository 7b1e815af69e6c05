//! Waits for a condition instead of for a time.

use std::panic::Location;
use std::time::{Duration, Instant};

/// Far more than any test should need, so that a busy machine fails none.
const LIMIT: Duration = Duration::from_secs(90);

/// Calls `check` until it gives a value.
///
/// # Panics
///
/// After 90 seconds, naming `what` and the caller.
#[track_caller]
pub fn eventually<T>(
    what: &str,
    mut check: impl AsyncFnMut() -> Option<T>,
) -> impl Future<Output = T> {
    let (caller, started) = (Location::caller(), Instant::now());
    async move {
        loop {
            if let Some(value) = check().await {
                return value;
            }
            assert!(started.elapsed() < LIMIT, "{caller}: gave up waiting for {what}");
            tokio::time::sleep(
                (started.elapsed() / 10)
                    .clamp(Duration::from_millis(2), Duration::from_millis(200)),
            )
            .await;
        }
    }
}
