//! Requests to send a signal.

use std::fmt;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use serde::Serialize;

use crate::chain::codec::{self, CodecError};
use crate::chain::gateway::{Gateway, SignalOrder};
use crate::chain::signal::refusal;
use crate::error::{Error, check};
use crate::model::address::{Addressee, Sent};
use crate::model::principal::Principal;
use crate::model::transaction::{CallerConnection, Transaction};

/// The most JSON in one signal, and in its sender's principal. The function `trax.signal` has the first too.
const MAX_BYTES: usize = 256 * 1024;
const MAX_SENDER_BYTES: usize = 64 * 1024;

/// A signal that is about to be sent. Await it to send it.
///
/// When that returns `Ok`, the signal is durable. The job takes it at its next wait for one of that name.
#[must_use = "nothing is sent until this is awaited"]
pub struct SignalRequest {
    gateway: Option<Arc<dyn Gateway>>,
    to: Addressee,
    name: String,
    payload: Result<String, CodecError>,
    pub(super) sender: Option<Arc<Principal>>,
    idempotency_key: Option<String>,
}

impl SignalRequest {
    /// Says who sends it, for the junctions that take a [`SentBy`](crate::workflow::SentBy).
    pub fn principal(mut self, principal: Principal) -> Self {
        self.sender = Some(Arc::new(principal));
        self
    }

    /// Makes the call safe to repeat: for a day, and while the job is unfinished, a second signal of this name with
    /// this key is not sent.
    pub fn idempotency_key(mut self, key: impl Into<String>) -> Self {
        self.idempotency_key = Some(key.into());
        self
    }

    /// Sends it inside the caller's transaction, so that it arrives if and only if that commits. It locks nothing
    /// that the job needs.
    pub async fn tx(self, transaction: &mut impl Transaction) -> Result<Sent, Error> {
        self.send(Some(transaction.caller_connection())).await
    }

    pub(super) fn new(
        gateway: Option<Arc<dyn Gateway>>,
        to: Addressee,
        name: String,
        payload: &impl Serialize,
    ) -> Self {
        let payload = codec::encode(payload, MAX_BYTES);
        Self { gateway, to, name, payload, sender: None, idempotency_key: None }
    }

    async fn send(self, connection: Option<CallerConnection<'_>>) -> Result<Sent, Error> {
        let Self { gateway, to, name, payload, sender, idempotency_key } = self;
        check::name("signal name", &name)?;
        idempotency_key.iter().try_for_each(|key| check::key("idempotencyKey", key))?;
        if let Addressee::Key { train, key } = &to {
            check::name("train name", train)?;
            check::key("uniqueKey", key)?;
        }
        codec::encode(&sender, MAX_SENDER_BYTES)
            .map_err(|_| Error::limit_reached("bytes in a principal", MAX_SENDER_BYTES))?;
        let payload = payload.map_err(|error| refusal(&name, error))?;
        let order = SignalOrder { to, name, payload, sender, idempotency_key };
        gateway.ok_or(Error::Standalone)?.signal(order, connection).await
    }
}

impl IntoFuture for SignalRequest {
    type Output = Result<Sent, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.send(None))
    }
}

impl fmt::Debug for SignalRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SignalRequest").field("name", &self.name).finish_non_exhaustive()
    }
}
