//! An actor or a background task that can be started again after it has died.
//!
//! actix has a supervisor of its own, but it does not catch panics and does not back off.

use std::cell::RefCell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::rc::Rc;

use actix::Actor;
use actix::Addr;
use actix::AsyncContext;
use actix::Context;
use actix::Supervised;
use actix::dev::ContextFut;
use actix::dev::channel::channel;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use tokio::runtime::Handle;
use tokio::task::{AbortHandle, JoinError};
use tokio_util::task::AbortOnDropHandle;
use trax_engine::__internal::text::panic_message;

/// It should run for ever. If it ends in any way, it has died.
pub(crate) struct Child {
    pub(super) name: String,
    body: Rc<dyn Body>,
}

trait Body {
    fn run(self: Rc<Self>) -> LocalBoxFuture<'static, ()>;

    /// Clears up after a death.
    fn reset(&self) {}

    #[cfg(test)]
    fn address(&self) -> Option<&dyn std::any::Any> {
        None
    }
}

impl Child {
    /// `run` is called again after each death. What it has captured survives.
    pub(crate) fn task(name: impl Into<String>, run: impl AsyncFnMut() + 'static) -> Self {
        Self { name: name.into(), body: Rc::new(TaskBody(tokio::sync::Mutex::new(run))) }
    }

    /// A task that runs on another runtime, as user code must.
    pub(crate) fn task_on<F>(runtime: Handle, name: &str, run: impl Fn() -> F + 'static) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        Self::task(name, async move || {
            let ended = AbortOnDropHandle::new(runtime.spawn(run())).await;
            if let Err(Ok(panic)) = ended.map_err(JoinError::try_into_panic) {
                resume_unwind(panic);
            }
        })
    }

    /// Its address, if it is an actor of this type.
    #[cfg(test)]
    pub(super) fn address<A: Actor>(&self) -> Option<Addr<A>> {
        self.body.address()?.downcast_ref().cloned()
    }

    /// Starts it in a task of its own. The future gives the cause of its death.
    pub(super) fn start(&self) -> (AbortHandle, impl Future<Output = String> + use<>) {
        let body = Rc::clone(&self.body);
        let task = actix::spawn(Rc::clone(&body).run());
        (
            task.abort_handle(),
            task.map(move |ended| {
                let cause = match ended.map_err(JoinError::try_into_panic) {
                    Err(Ok(panic)) => format!("it panicked: {}", panic_message(&*panic)),
                    _ => "it stopped".to_owned(),
                };
                // Whatever becomes of the reset, the death must be reported.
                match std::panic::catch_unwind(AssertUnwindSafe(|| body.reset())) {
                    Ok(()) => cause,
                    Err(_) => format!("{cause}, and its state could not be reset"),
                }
            }),
        )
    }
}

struct TaskBody<F>(tokio::sync::Mutex<F>);

impl<F: AsyncFnMut() + 'static> Body for TaskBody<F> {
    fn run(self: Rc<Self>) -> LocalBoxFuture<'static, ()> {
        async move {
            let mut run = self.0.lock().await;
            run().await;
        }
        .boxed_local()
    }
}

/// An actor's mailbox. It has an address before it has an actor, so that actors can know each other.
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

    /// When the actor dies, its timers and futures are dropped, and `restarting` resets its state. It keeps
    /// its address and its unread messages.
    ///
    /// Its `started` may only send messages and set timers, because actix also calls that when it drops
    /// an actor which has yet to restart.
    pub(crate) fn into_child(self, name: impl Into<String>, actor: A) -> Child {
        let body =
            ActorBody { _address: self.address(), actor: RefCell::new(self.0.into_future(actor)) };
        Child { name: name.into(), body: Rc::new(body) }
    }
}

struct ActorBody<A: Actor<Context = Context<A>>> {
    actor: RefCell<ContextFut<A, Context<A>>>,
    /// An actor lives and restarts only while someone has its address.
    _address: Addr<A>,
}

impl<A: Supervised + Actor<Context = Context<A>>> Body for ActorBody<A> {
    fn run(self: Rc<Self>) -> LocalBoxFuture<'static, ()> {
        poll_fn(move |context| self.actor.borrow_mut().poll_unpin(context)).boxed_local()
    }

    fn reset(&self) {
        self.actor.borrow_mut().restart();
    }

    #[cfg(test)]
    fn address(&self) -> Option<&dyn std::any::Any> {
        Some(&self._address)
    }
}
