//! Hears the operating system ask the process to stop.

use std::io;

/// Starts listening for SIGTERM and Ctrl-C at once, not when first polled.
#[cfg(unix)]
pub(super) fn listen() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    use tokio::signal::unix::{SignalKind, signal};

    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn listen() -> io::Result<impl Future<Output = ()> + Send + use<>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
