//! An answer that is given up when nobody waits for it any more.

use actix::dev::{MessageResponse, OneshotSender};
use actix::{Actor, Message};
use futures_util::future::LocalBoxFuture;
use trax_engine::Error;

/// Public only because it appears in the handlers of public messages.
pub struct Reply<T>(LocalBoxFuture<'static, Result<T, Error>>);

impl<T> Reply<T> {
    /// `work` is dropped if the sender stops waiting. One who never waited, by `do_send`, has it done.
    pub(super) fn while_awaited(work: impl Future<Output = Result<T, Error>> + 'static) -> Self {
        Self(Box::pin(work))
    }
}

impl<A: Actor, M: Message<Result = Result<T, Error>>, T: 'static> MessageResponse<A, M>
    for Reply<T>
{
    fn handle(self, _: &mut A::Context, sender: Option<OneshotSender<M::Result>>) {
        actix::spawn(async move {
            let Some(mut sender) = sender else { return drop(self.0.await) };
            tokio::select! {
                biased;
                () = sender.closed() => {}
                result = self.0 => drop(sender.send(result)),
            }
        });
    }
}
