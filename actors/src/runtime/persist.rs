//! Repeats a write until the database takes it.

use std::any::Any;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use trax_engine::__internal::text::panic_message;
use trax_engine::StoreError;

/// Repeats a write that is safe to repeat until the database takes it or rejects its data.
///
/// A panic counts as a rejection, so that the writers find the one entry that causes it and store the rest.
pub(crate) async fn persist<T, F>(mut write: impl FnMut() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let mut pause = Duration::from_millis(20);
    loop {
        match AssertUnwindSafe(async { write().await })
            .catch_unwind()
            .await
            .unwrap_or_else(rejection)
        {
            Err(error) if !error.is_rejection() => {
                tracing::warn!(%error, "a write failed and will be repeated")
            }
            settled => return settled,
        }
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64())).await;
        pause = (pause * 2).min(Duration::from_secs(1));
    }
}

fn rejection<T>(panic: Box<dyn Any + Send>) -> Result<T, StoreError> {
    let panic = panic_message(&*panic);
    tracing::error!(panic, "a write panicked");
    Err(StoreError::rejected(format_args!("the write panicked: {panic}")))
}
