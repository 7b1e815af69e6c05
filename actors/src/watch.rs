//! Restarts long-lived actors and tasks after a panic, which actix's own supervisor does not.

use std::any::{Any, type_name};
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use actix::dev::channel::channel;
use actix::{Actor, Addr, AsyncContext, Context, Supervised};
use futures_util::FutureExt;
use trax_engine::__internal::text::panic_message;

/// Keeps something that panics as it starts from spinning.
const PAUSE: Duration = Duration::from_millis(100);

/// An actor's mailbox, which has an address before it has an actor.
pub(crate) struct Mailbox<A: Actor<Context = Context<A>>>(Context<A>);

impl<A: Supervised + Actor<Context = Context<A>>> Mailbox<A> {
    /// Its capacity is unlimited, since actix's limit holds nobody back reliably. Senders bound their own work.
    pub(crate) fn new() -> Self {
        let (_, receiver) = channel(0);
        Self(Context::with_receiver(receiver))
    }

    pub(crate) fn address(&self) -> Addr<A> {
        self.0.address()
    }

    /// After a panic the actor keeps its state, address and messages, and `started` runs again.
    pub(crate) fn start(self, actor: A) -> Addr<A> {
        let address = self.address();
        let kept = address.clone();
        let mut running = self.0.into_future(actor);
        actix::spawn(async move {
            // An actor restarts only while someone has its address.
            let _kept = kept;
            while let Err(panic) = AssertUnwindSafe(&mut running).catch_unwind().await {
                running.restart();
                pause_after(type_name::<A>(), panic).await;
            }
        });
        address
    }
}

pub(crate) fn start_actor<A: Supervised + Actor<Context = Context<A>>>(actor: A) -> Addr<A> {
    Mailbox::new().start(actor)
}

pub(crate) fn start_task<F: Future<Output = ()>>(
    name: &'static str,
    make: impl Fn() -> F + 'static,
) {
    actix::spawn(async move {
        while let Err(panic) = AssertUnwindSafe(make()).catch_unwind().await {
            pause_after(name, panic).await;
        }
    });
}

async fn pause_after(name: &str, panic: Box<dyn Any + Send>) {
    tracing::error!(
        name,
        panic = panic_message(&*panic),
        "a part of Trax panicked and is restarting"
    );
    tokio::time::sleep(PAUSE).await;
}
