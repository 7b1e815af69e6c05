//! Lets a junction take `Service<Trax>`.

use std::sync::{Arc, Weak};

use tokio::sync::watch;
use trax_engine::middleware::Scope;
use trax_engine::{BoxError, Context, snooze};

use super::Trax;
use crate::supervisor::running::Running;

/// It holds the handle weakly, so that dropping the user's last clone still begins a shutdown.
#[derive(Clone, Default)]
pub(super) struct OwnHandle(watch::Sender<Option<Weak<Running>>>);

impl OwnHandle {
    pub(super) fn set(&self, trax: &Trax) {
        self.0.send_replace(Some(Arc::downgrade(&trax.0)));
    }
}

impl Scope for OwnHandle {
    type Service = Trax;

    /// A job may start before `start` has returned. One that finds the handle gone is left to another process.
    async fn open(&self, context: &Context) -> Result<Trax, BoxError> {
        let mut handle = self.0.subscribe();
        let running = context
            .cancellable(async { handle.wait_for(Option::is_some).await.ok()?.as_ref()?.upgrade() })
            .await?;
        Ok(running.map(Trax).ok_or_else(|| snooze(std::time::Duration::ZERO))?)
    }
}
