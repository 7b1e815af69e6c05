//! What a junction can know about the run that it is part of.

use std::any::{Any, TypeId, type_name};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use std::{fmt, mem};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio_util::sync::CancellationToken;

use super::gateway::{AnyValue, Caller, ParentHold};
use super::inheritance::{ChildRuns, Inheritance};
use super::run_info::{Environment, JunctionLabel, RunInfo};
use super::service::Opened;
use crate::error::Error;
use crate::error::check;
use crate::model::batch::Batch;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::principal::Principal;
use crate::model::progress::{JunctionTime, Progress};
use crate::model::run_details::RunDetails;
use crate::model::text::short_type_name;
use crate::model::trace::TraceContext;
use uuid::Uuid;

const MAX_TRACKED: usize = 100_000;
const NO_JUNCTION: usize = usize::MAX;

/// The run that a junction is part of. Take it as an argument, anywhere in a chain.
///
/// To call such a junction in a test, get one from [`Standalone::context`](crate::Standalone::context).
///
/// ```
/// # use trax_engine::Context;
/// async fn charge(context: Context) -> String {
///     context.report_progress(0.5, "charging");
///     format!("attempt {}, with key {}", context.attempt(), context.idempotency_key())
/// }
/// ```
#[derive(Clone)]
pub struct Context(Arc<Shared>, Option<Arc<Call>>);

struct Shared {
    run: RunInfo,
    environment: Arc<Environment>,
    labels: OnceLock<Arc<[JunctionLabel]>>,
    junction_times: Mutex<Vec<JunctionTime>>,
    junction: AtomicUsize,
    tracked: Mutex<Vec<AnyValue>>,
    details: OnceLock<Arc<RunDetails>>,
    scoped: Opened,
    children: ChildRuns,
    /// Only a queued job and the runs below it have this.
    inheritance: OnceLock<Inheritance>,
}

/// One call of a junction that has more to itself than others do: it runs in parallel, has a budget or is an undo.
struct Call {
    junction: usize,
    is_undo: bool,
    token: CancellationToken,
    children: ChildRuns,
}

impl Context {
    /// The name of the running train.
    pub fn train(&self) -> &'static str {
        self.0.run.train
    }

    /// The id that all attempts of this job share.
    pub fn job_id(&self) -> JobId {
        self.0.run.job.id
    }

    /// The id of this attempt's execution record. It is 0 in a standalone run, which has none.
    pub fn execution_id(&self) -> ExecutionId {
        self.0.run.job.execution_id
    }

    /// The execution that ran or queued this one.
    pub fn parent_id(&self) -> Option<ExecutionId> {
        self.0.run.caller.parent
    }

    /// The manifest that this job belongs to.
    pub fn manifest_id(&self) -> Option<ManifestId> {
        self.0.run.manifest
    }

    /// Which attempt this is, counting from 1.
    pub fn attempt(&self) -> u32 {
        self.0.run.attempt
    }

    /// Whether a failure of this attempt is final. It is in a direct or a standalone run, which is never retried.
    pub fn is_last_attempt(&self) -> bool {
        self.0.run.is_last_attempt
    }

    /// How often the job has [snoozed](crate::snooze) in this attempt. A workflow counts anew after each wait.
    pub fn snoozes(&self) -> u32 {
        self.0.run.snoozes
    }

    /// The time. Unlike `Utc::now()`, it moves on when a test lets time pass.
    pub fn now(&self) -> DateTime<Utc> {
        self.environment().clock.now()
    }

    /// On whose behalf the train runs, if the caller said.
    pub fn principal(&self) -> Option<&Principal> {
        self.0.run.caller.principal.as_deref()
    }

    /// For an effect provider, a middleware or a scope: the train's input, if it decodes as a `T`. A run that has none of
    /// those does not keep it, so a junction takes the input as an argument instead.
    pub fn input<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_str(self.0.details.get()?.input.as_deref()?).ok()
    }

    /// The job's tags, in alphabetical order.
    pub fn tags(&self) -> &[String] {
        &self.0.run.caller.tags
    }

    /// The trace that the run is part of, if its caller had one.
    pub fn trace_context(&self) -> Option<&TraceContext> {
        self.0.run.caller.trace.as_deref()
    }

    /// In the follow-up of a batch: that batch, with its final counts.
    pub fn batch(&self) -> Option<&Batch> {
        self.0.run.batch.as_deref()
    }

    /// A UUID that is the same in every attempt of this job for the junction that is running, and
    /// differs for any other. Pass it to a service so that a repeated call has no second effect.
    ///
    /// It depends on the junction's name, and is new once the job has been undone and requeued. In a child that a
    /// queued job [runs](Self::run), it depends on that job, the junction that runs the child, and the child's input.
    pub fn idempotency_key(&self) -> String {
        self.key(if self.is_undo() { "\0undo" } else { "" })
    }

    /// In an undo: the [idempotency key](Self::idempotency_key) that its step had, by which to ask a service whether
    /// that took effect.
    pub fn undone_idempotency_key(&self) -> Option<String> {
        self.is_undo().then(|| self.key(""))
    }

    /// Says how far the run has got, from 0 to 1. It never waits, and only the latest report is kept.
    pub fn report_progress(&self, fraction: f64, message: &str) {
        if let Some((gateway, claim)) = self.environment().gateway.as_ref().zip(self.0.run.claim) {
            gateway.report(claim, Progress::new(fraction, message));
        }
    }

    /// Fires when the run is cancelled, times out or is cut short by a shutdown.
    pub fn cancellation_token(&self) -> &CancellationToken {
        self.1.as_ref().map_or(&self.0.run.token, |call| &call.token)
    }

    /// Whether the [token](Self::cancellation_token) has fired.
    pub fn is_cancelled(&self) -> bool {
        self.cancellation_token().is_cancelled()
    }

    /// Awaits `future`, unless the [token](Self::cancellation_token) fires first.
    ///
    /// ```
    /// # use trax_engine::{Context, Error};
    /// # use std::time::Duration;
    /// async fn cool_down(context: Context) -> Result<(), Error> {
    ///     context.cancellable(tokio::time::sleep(Duration::from_secs(60))).await
    /// }
    /// ```
    pub async fn cancellable<F: IntoFuture>(&self, future: F) -> Result<F::Output, Error> {
        let finished = self.cancellation_token().run_until_cancelled(future.into_future()).await;
        finished.ok_or(Error::Cancelled(self.0.run.job))
    }

    /// Hands `item` to the effect provider for its type if the run succeeds, and drops it otherwise.
    ///
    /// Fails if no provider takes the type, or the run has tracked 100,000 items. It also fails in a
    /// checkpointed junction, before a wait and in a section, since a later run would pass over those and lose the item.
    pub fn track<T: Any + Send>(&self, item: T) -> Result<(), Error> {
        let is_repeated = self.label().is_none_or(|label| !label.may_be_passed);
        check::require(
            is_repeated,
            "tracked item",
            "a junction that is stored, in a section or before a wait cannot track; return the item, and track it later",
        )?;
        let environment = self.environment();
        if environment.gateway.is_some() && !environment.trackable.contains(&TypeId::of::<T>()) {
            return Err(Error::NoEffectProvider { item: short_type_name(type_name::<T>()) });
        }
        let mut tracked = self.0.tracked.lock();
        if tracked.len() >= MAX_TRACKED {
            return Err(Error::LimitReached {
                what: "tracked items in one run",
                limit: MAX_TRACKED,
            });
        }
        tracked.push(Box::new(item));
        Ok(())
    }

    /// Takes back the items of one type that were [tracked](Self::track) so far, oldest first.
    pub fn take_tracked<T: Any + Send>(&self) -> Vec<T> {
        let mut tracked = self.0.tracked.lock();
        let mut taken = Vec::new();
        for item in mem::take(&mut *tracked) {
            match item.downcast() {
                Ok(item) => taken.push(*item),
                Err(other) => tracked.push(other),
            }
        }
        taken
    }

    /// The context of a run that has not entered any junction yet.
    #[doc(hidden)]
    pub fn new(run: RunInfo, environment: Arc<Environment>) -> Self {
        let inheritance = run.caller.inheritance.clone().map_or_else(OnceLock::new, OnceLock::from);
        let shared = Shared {
            run,
            environment,
            labels: OnceLock::new(),
            junction_times: Mutex::default(),
            junction: AtomicUsize::new(NO_JUNCTION),
            tracked: Mutex::default(),
            details: OnceLock::new(),
            scoped: Opened::default(),
            children: ChildRuns::default(),
            inheritance,
        };
        Self(Arc::new(shared), None)
    }

    /// Drops the run's services and the items that no provider has taken, even if user code keeps a clone of the context.
    #[doc(hidden)]
    pub fn drop_tracked(&self) {
        let tracked = mem::take(&mut *self.0.tracked.lock());
        drop((tracked, mem::take(&mut *self.0.scoped.0.lock())));
    }

    /// Keeps what [`input`](Self::input) reads.
    #[doc(hidden)]
    pub fn keep_details(&self, details: &Arc<RunDetails>) {
        self.0.details.get_or_init(|| Arc::clone(details));
    }

    /// The ids of the job and of this attempt.
    #[doc(hidden)]
    pub fn job(&self) -> Job {
        self.0.run.job
    }

    /// Cancels the child runs that are still going, and waits for them.
    #[doc(hidden)]
    pub async fn stop_children(&self) {
        if let Some(children) = self.child_runs().tracker() {
            self.cancellation_token().cancel();
            children.close();
            children.wait().await;
        }
    }

    pub(crate) fn hold_for_child(&self) -> ParentHold {
        let of_call = self.1.as_ref().map(|call| call.children.hold());
        [self.0.children.hold()].into_iter().chain(of_call).collect()
    }

    /// The context of one call of a junction or of its undo, with a token and children of its own.
    pub(crate) fn for_call(&self, junction: usize, is_undo: bool) -> Self {
        let token = self.0.run.token.child_token();
        let call = Call { junction, is_undo, token, children: ChildRuns::default() };
        Self(Arc::clone(&self.0), Some(Arc::new(call)))
    }

    pub(crate) fn inheritance(&self) -> Option<&Inheritance> {
        self.0.inheritance.get()
    }

    pub(crate) fn set_inheritance(&self, inheritance: Inheritance) {
        self.0.inheritance.get_or_init(|| inheritance);
    }

    /// What a child run of the current junction inherits. `child` says which child it is.
    pub(crate) fn bequeath(&self, child: impl FnOnce() -> Option<String>) -> Option<Inheritance> {
        let own = self.inheritance()?;
        self.child_runs().next(own, &format!("{}\0{}", self.idempotency_key(), child()?))
    }

    pub(crate) fn scoped(&self) -> &Opened {
        &self.0.scoped
    }

    pub(crate) fn environment(&self) -> &Arc<Environment> {
        &self.0.environment
    }

    /// This run as the caller of a child.
    pub(crate) fn as_caller(&self) -> Caller {
        let mut caller = self.0.run.caller.clone();
        caller.parent = Some(self.execution_id());
        caller.depth += 1;
        caller.inherits_trace = true;
        caller.inheritance = None;
        caller.inherited_tags = std::mem::take(&mut caller.tags);
        caller
    }

    /// The index of the current junction. It is kept here so that it can still be read after the
    /// run's future is dropped.
    pub(crate) fn junction(&self) -> Option<usize> {
        Some(self.0.junction.load(Ordering::Relaxed)).filter(|&index| index != NO_JUNCTION)
    }

    /// Notes that the next junction begins, and returns the junction times so far as JSON.
    pub(crate) fn enter(&self, junction: JunctionTime) -> Option<String> {
        let mut junction_times = self.0.junction_times.lock();
        junction_times.last_mut().into_iter().for_each(JunctionTime::leave);
        junction_times.push(JunctionTime { entered: Some(Instant::now()), ..junction });
        serde_json::to_string(&*junction_times).ok()
    }

    /// Takes back the last [`enter`](Self::enter).
    pub(crate) fn forget_last_time(&self) {
        self.0.junction_times.lock().pop();
    }

    /// Notes that the last junction has ended, and returns the junction times as JSON. `None` if none were recorded.
    #[doc(hidden)]
    pub fn leave(&self) -> Option<String> {
        let mut junction_times = self.0.junction_times.lock();
        junction_times.last_mut()?.leave();
        serde_json::to_string(&*junction_times).ok()
    }

    /// The name that tells the step with this index from every other.
    pub(crate) fn label_of(&self, junction: usize) -> &str {
        self.0.labels.get().and_then(|labels| labels.get(junction)).map_or("", |label| &label.text)
    }

    fn label(&self) -> Option<&JunctionLabel> {
        let junction = self.1.as_ref().map(|call| call.junction).or_else(|| self.junction());
        self.0.labels.get()?.get(junction?)
    }

    fn key(&self, suffix: &str) -> String {
        let seed = self.inheritance().map_or_else(|| self.job_id().into(), |own| own.seed);
        let junction = self.label().map_or("", |label| &label.text);
        Uuid::new_v5(&seed, [junction, suffix].concat().as_bytes()).to_string()
    }

    fn is_undo(&self) -> bool {
        self.1.as_ref().is_some_and(|call| call.is_undo)
    }

    fn child_runs(&self) -> &ChildRuns {
        self.1.as_ref().map_or(&self.0.children, |call| &call.children)
    }

    pub(crate) fn set_labels(&self, labels: &Arc<[JunctionLabel]>) {
        self.0.labels.get_or_init(|| Arc::clone(labels));
    }

    pub(crate) fn set_junction(&self, index: Option<usize>) {
        self.0.junction.store(index.unwrap_or(NO_JUNCTION), Ordering::Relaxed);
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("train", &self.train())
            .field("job_id", &self.job_id())
            .field("execution_id", &self.execution_id())
            .field("attempt", &self.attempt())
            .finish_non_exhaustive()
    }
}
