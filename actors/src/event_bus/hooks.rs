//! Calls the user's lifecycle hooks.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime::Handle;
use tokio::time::timeout;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::store::Store;
use trax_engine::__internal::text::panic_message;
use trax_engine::Event;

const HOOK_TIMEOUT: Duration = Duration::from_secs(30);

/// The hooks, and what calling them takes.
#[derive(Clone)]
pub(crate) struct Hooks {
    pub(crate) effects: Arc<Effects>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) user: Handle,
}

impl Hooks {
    pub(super) async fn call(self, mut event: Arc<Event>) {
        if self.effects.wants_records && event.state.is_finished() {
            match self.store.execution(event.execution_id).await {
                Ok(record) => Arc::make_mut(&mut event).record = record.map(Arc::new),
                Err(error) => {
                    tracing::warn!(%error, execution = %event.execution_id, "cannot read a record for its providers")
                }
            }
        }
        // It fails only if the user's threads have stopped.
        let _ = self.user.spawn(call_each(self.effects, event)).await;
    }
}

/// A hook that fails, panics or hangs is logged, and the next is still called.
async fn call_each(effects: Arc<Effects>, event: Arc<Event>) {
    for hook in effects.hooks_of(&event.train) {
        let call = AssertUnwindSafe(hook.call(&event)).catch_unwind();
        let error = match timeout(HOOK_TIMEOUT, call).await {
            Ok(Ok(Ok(()))) => continue,
            Ok(Ok(Err(error))) => error.to_string(),
            Ok(Err(panic)) => format!("panicked: {}", panic_message(&*panic)),
            Err(_) => format!("took over {HOOK_TIMEOUT:?}"),
        };
        tracing::error!(hook = hook.name(), execution = %event.execution_id, state = %event.state, error, "a lifecycle hook failed");
    }
}
