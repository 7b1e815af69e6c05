//! Lifecycle events, and the hooks that hear them.

use std::fmt;
use std::sync::Arc;

use chrono::{DateTime, Utc};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::chain::codec;
use crate::error::Error;
use crate::error::cause::BoxError;
use crate::error::check;
use crate::error::failure::Failure;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::principal::Principal;
use crate::model::run_details::RunDetails;
use crate::records::execution::{Execution, TrainState};
use crate::records::host::Host;

const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// An execution has started or finished.
///
/// As JSON it leaves out the output.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Event {
    /// The execution.
    pub execution_id: ExecutionId,
    /// Its job.
    pub job_id: JobId,
    /// The train's name.
    pub train: String,
    /// The state that it has entered.
    pub state: TrainState,
    /// Which attempt it is, counting from 1.
    pub attempt: u32,
    /// When it happened.
    pub timestamp: DateTime<Utc>,
    /// Why it failed.
    pub failure: Option<Arc<Failure>>,
    /// Whether it failed and the job has been queued for another attempt.
    pub will_retry: bool,
    /// The process that reports it.
    pub host: Arc<Host>,
    /// The output as JSON text, if it completed. That does not depend on whether outputs are saved.
    #[serde(skip)]
    pub output_json: Option<Arc<str>>,
    /// What [`publish`](Self::publish) sends through. `None` in an event that was read from JSON.
    #[doc(hidden)]
    #[serde(skip)]
    pub publisher: Option<Publisher>,
    /// Only the events that hooks get have these.
    #[doc(hidden)]
    #[serde(skip)]
    pub details: Option<Arc<RunDetails>>,
    /// Only an outcome has this, and only if a provider asks for it.
    #[doc(hidden)]
    #[serde(skip)]
    pub record: Option<Arc<Execution>>,
}

/// Sends a message, as JSON, to a topic's subscribers in every process.
#[doc(hidden)]
#[derive(Clone)]
pub struct Publisher(pub Arc<Publish>);

type Publish = dyn Fn(&str, String) + Send + Sync;

impl fmt::Debug for Publisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Publisher")
    }
}

/// Checks a topic's name, and encodes a message of up to 1 MiB as JSON.
#[doc(hidden)]
pub fn topic_message(topic: &str, message: &impl Serialize) -> Result<String, Error> {
    check::name("topic", topic)?;
    codec::encode(message, MAX_MESSAGE_BYTES)
        .map_err(|error| Error::invalid_option("message", error.to_string()))
}

impl Event {
    /// The output, if the execution completed and that decodes as an `O`.
    pub fn output<O: DeserializeOwned>(&self) -> Option<O> {
        serde_json::from_str(self.output_json.as_deref()?).ok()
    }

    /// Sends a message of up to 1 MiB to those who subscribe to `topic`, in any process.
    pub fn publish(&self, topic: &str, message: &impl Serialize) -> Result<(), Error> {
        let Publisher(publish) = self.publisher.as_ref().ok_or(Error::Stopped)?;
        topic_message(topic, message).map(|json| publish(topic, json))
    }

    /// An event that is dated now, with no failure, output or publisher.
    #[doc(hidden)]
    pub fn new(train: &str, job: Job, attempt: u32, state: TrainState, host: Arc<Host>) -> Self {
        Self {
            execution_id: job.execution_id,
            job_id: job.id,
            train: train.to_owned(),
            state,
            attempt,
            timestamp: Utc::now(),
            failure: None,
            will_retry: false,
            host,
            output_json: None,
            publisher: None,
            details: None,
            record: None,
        }
    }
}

/// What a hook is told besides. The events of a stream have none of it.
impl Event {
    /// The input, if it decodes as a `T`. An attempt that ends without a run has none: its job was cancelled while it
    /// waited, or its process died.
    pub fn input<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.details.as_ref()?.input.as_deref()?).ok()
    }

    /// On whose behalf it ran. Like the input, it is known only to a run.
    pub fn principal(&self) -> Option<&Principal> {
        self.details.as_ref()?.principal.as_deref()
    }

    /// The job's tags, in alphabetical order.
    pub fn tags(&self) -> &[String] {
        self.details.as_ref().map_or(&[], |details| &details.tags)
    }

    /// The execution that ran or queued it.
    pub fn parent_id(&self) -> Option<ExecutionId> {
        self.details.as_ref()?.parent
    }

    /// The manifest that its job belongs to.
    pub fn manifest_id(&self) -> Option<ManifestId> {
        self.details.as_ref()?.manifest
    }
}

/// Hears the executions of this process start and finish. Implement the methods that you need.
///
/// A hook is called before the first junction, and after the outcome is recorded. Its error or
/// panic is logged and changes nothing, and it is dropped if it takes over 30 seconds. A crash can
/// lose a call, so what must happen belongs in a junction or an effect provider.
///
/// ```
/// # use trax_engine::{BoxError, Event, LifecycleHook};
/// struct Alarm;
///
/// impl LifecycleHook for Alarm {
///     async fn on_failed(&self, event: &Event) -> Result<(), BoxError> {
///         eprintln!("job {} of {} failed", event.job_id, event.train);
///         Ok(())
///     }
/// }
/// ```
#[allow(unused_variables)]
pub trait LifecycleHook: Send + Sync + 'static {
    /// An attempt is starting.
    fn on_started(&self, event: &Event) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }

    /// An attempt completed. The event has the output.
    fn on_completed(&self, event: &Event) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }

    /// An attempt failed, whether or not there will be another.
    fn on_failed(&self, event: &Event) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }

    /// A job was cancelled, running or waiting.
    fn on_cancelled(&self, event: &Event) -> impl Future<Output = Result<(), BoxError>> + Send {
        async { Ok(()) }
    }
}

/// A [`LifecycleHook`] with its type erased, so that hooks of any type share one list.
pub trait AnyHook: Send + Sync {
    /// The Rust path of the hook's type, for the log when it fails.
    fn name(&self) -> &'static str;
    /// Calls the hook's method for the event's state. A pending event has none.
    fn call<'a>(&'a self, event: &'a Event) -> BoxFuture<'a, Result<(), BoxError>>;
}

impl<H: LifecycleHook> AnyHook for H {
    fn name(&self) -> &'static str {
        std::any::type_name::<H>()
    }

    fn call<'a>(&'a self, event: &'a Event) -> BoxFuture<'a, Result<(), BoxError>> {
        async move {
            match event.state {
                TrainState::Pending => Ok(()),
                TrainState::InProgress => self.on_started(event).await,
                TrainState::Completed => self.on_completed(event).await,
                TrainState::Failed => self.on_failed(event).await,
                TrainState::Cancelled => self.on_cancelled(event).await,
            }
        }
        .boxed()
    }
}
