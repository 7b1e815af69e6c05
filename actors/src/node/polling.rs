//! Tells a part when to look at the database: at a wake-up, or at the polling interval in case one was lost.

use std::sync::Arc;

use futures_util::Stream;
use futures_util::stream;
use tokio::sync::watch;
use tokio::time::sleep;
use trax_engine::__internal::store::Wakeup;

use super::current_settings::CurrentSettings;
use super::runner_places::RunnerPlaces;
use super::wakeups::Wakeups;

#[derive(Clone)]
pub(crate) struct Poller {
    wakeups: Arc<Wakeups>,
    settings: Arc<CurrentSettings>,
    /// Set in a runner, which polls only while it has a request.
    runner: Option<Arc<RunnerPlaces>>,
}

impl Poller {
    pub(crate) fn new(
        wakeups: Arc<Wakeups>,
        settings: Arc<CurrentSettings>,
        runner: Option<Arc<RunnerPlaces>>,
    ) -> Self {
        Self { wakeups, settings, runner }
    }

    /// The listener hears every wake-up from now on, so make it before the first look.
    pub(crate) fn listen(&self, wakeup: Wakeup) -> Listener {
        Listener { poller: self.clone(), wakeup, woken: self.wakeups.subscribe(wakeup) }
    }

    /// The same for an actor, which gets `message` each time.
    pub(crate) fn messages<M: Copy>(
        &self,
        wakeup: Wakeup,
        message: M,
    ) -> impl Stream<Item = M> + use<M> {
        stream::unfold(self.listen(wakeup), move |mut listener| async move {
            listener.next().await;
            Some((message, listener))
        })
    }

    async fn until_next_poll(&self, wakeup: Wakeup) {
        if let Some(runner) = &self.runner {
            runner.until_in_use().await;
        }
        let interval = match wakeup {
            Wakeup::Schedule => self.settings.manifest_polling_interval(),
            _ => self.settings.polling_interval(),
        };
        sleep(interval).await;
    }
}

pub(crate) struct Listener {
    poller: Poller,
    wakeup: Wakeup,
    woken: watch::Receiver<()>,
}

impl Listener {
    /// Waits until it is time to look again. Wake-ups that came since the last call count as one.
    pub(crate) async fn next(&mut self) {
        tokio::select! {
            biased;
            Ok(()) = self.woken.changed() => {}
            () = self.poller.until_next_poll(self.wakeup) => {}
        }
    }
}
