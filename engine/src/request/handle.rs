//! Waits for a queued job.

use std::any::TypeId;
use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::chain::codec;
use crate::chain::gateway::{Gateway, TrainKey};
use crate::error::Error;
use crate::model::ids::JobId;

/// A queued job whose output can be waited for, in any process. Dropping it does nothing to the job.
pub struct JobHandle<Output> {
    gateway: Arc<dyn Gateway>,
    train: TrainKey,
    id: JobId,
    is_new: bool,
    output: PhantomData<fn() -> Output>,
}

impl<Output> JobHandle<Output> {
    /// The id that all attempts of the job share.
    pub fn id(&self) -> JobId {
        self.id
    }

    /// Whether the call that gave this handle queued the job, rather than found it.
    pub fn is_new(&self) -> bool {
        self.is_new
    }

    pub(super) fn new(gateway: Arc<dyn Gateway>, train: TrainKey, id: JobId, is_new: bool) -> Self {
        Self { gateway, train, id, is_new, output: PhantomData }
    }
}

impl<Output: DeserializeOwned + 'static> JobHandle<Output> {
    /// Waits for the output, through any retries. It fails with the last attempt's failure if the job becomes a dead
    /// letter, and with [`Error::StillWaiting`] after `timeout`, which does not stop the job.
    pub async fn output(&self, timeout: Duration) -> Result<Output, Error> {
        let unavailable = |reason| Error::OutputUnavailable { job: self.id, reason };
        let json = match self.gateway.output(&self.train, self.id, timeout).await? {
            Ok(json) => json,
            Err(_) if TypeId::of::<Output>() == TypeId::of::<()>() => "null".to_owned(),
            Err(reason) => return Err(unavailable(reason)),
        };
        codec::decode(&json).map_err(|error| unavailable(error.to_string()))
    }
}

impl<Output> Clone for JobHandle<Output> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.gateway), self.train.clone(), self.id, self.is_new)
    }
}

impl<Output> fmt::Debug for JobHandle<Output> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JobHandle").field("id", &self.id).finish_non_exhaustive()
    }
}
