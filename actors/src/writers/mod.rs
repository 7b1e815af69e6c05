//! Writes that many callers share: each takes whatever gathered while the last was in flight.

mod checkpoints;
mod jobs;
mod logs;
mod outcomes;
mod tallies;

use std::time::Duration;

use trax_engine::StoreError;

pub(crate) use self::checkpoints::CheckpointWriter;
pub(crate) use self::jobs::JobWriter;
pub(crate) use self::logs::LogWriter;
pub(crate) use self::outcomes::OutcomeWriter;
pub(crate) use self::tallies::Tallies;

/// Repeats a write that is safe to repeat until the database takes it or rejects its data.
pub(crate) async fn persist<T, F>(mut write: impl FnMut() -> F) -> Result<T, StoreError>
where
    F: Future<Output = Result<T, StoreError>>,
{
    let mut pause = Duration::from_millis(20);
    loop {
        match write().await {
            Err(error) if !error.is_rejection() => {
                tracing::warn!(%error, "a write failed and will be repeated")
            }
            settled => return settled,
        }
        tokio::time::sleep(pause.mul_f64(0.5 + fastrand::f64())).await;
        pause = (pause * 2).min(Duration::from_secs(1));
    }
}
