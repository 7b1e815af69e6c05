//! Calls the user's lifecycle hooks.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::timeout;
use trax_engine::__internal::effects::Effects;
use trax_engine::__internal::text::panic_message;
use trax_engine::Event;

const HOOK_TIMEOUT: Duration = Duration::from_secs(30);

/// A hook that fails, panics or hangs is logged, and the next is still called.
pub(super) async fn call_hooks(effects: Arc<Effects>, event: Arc<Event>) {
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
