//! The part of a run that is user code, from decoding the input to committing its effects.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime::Handle;
use tracing::Instrument;
use trax_engine::__internal::chain::{
    CodecError, DriveOptions, Fault, Halt, JunctionLog, MAX_VALUE_BYTES,
};
use trax_engine::__internal::effects::{Effects, RunDetails, RunLog, Staged};
use trax_engine::__internal::job::SavedOutput;
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::steps::{JobActivity, Phase, StepChange, Suspension};
use trax_engine::__internal::text::bounded;
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::workflow::Lack;
use trax_engine::{Context, Error, FailureKind, TrainState};

use super::fan_out;
use super::job_steps::{JobSteps, StepStorage};
use super::log_writer::LogWriter;
use crate::event_bus::EventSender;
use crate::outcomes::guard::JobGuard;

/// The most output that hooks and subscribers get, unless more is saved.
const EVENT_OUTPUT_LIMIT: usize = 16 << 20;
const LOGGED_INPUT_LIMIT: usize = 4096;

/// A direct run has its input as a value, and a queued one as it was stored.
pub(crate) enum RunInput {
    Value(AnyValue),
    Json(String),
}

pub(super) struct Success {
    /// Kept only for a caller who waits.
    pub(super) output: AnyValue,
    /// The output for hooks and subscribers.
    pub(super) json: Option<Arc<str>>,
    pub(super) saved: SavedOutput,
    /// The output for the parent of a fan-out's child.
    pub(super) report: Option<Arc<str>>,
    /// What the run tracked, to be committed with its outcome.
    pub(super) staged: Vec<Box<dyn Staged>>,
}

/// Starts the user's code of runs.
pub(crate) struct ChainSpawner {
    pub(crate) effects: Arc<Effects>,
    pub(crate) events: Arc<EventSender>,
    pub(crate) logs: Arc<LogWriter>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) storage: Arc<StepStorage>,
    pub(crate) max_output_bytes: usize,
    /// User code has threads of its own, where its panic is a value and its blocking stops no actor.
    pub(crate) user: Handle,
}

pub(super) struct ChainTask {
    pub(super) spawner: Arc<ChainSpawner>,
    /// Holding the guard keeps the job from being recovered while this code may still be running.
    pub(super) job: Arc<JobGuard>,
    pub(super) train: Arc<TrainEntry>,
    pub(super) context: Context,
    /// What earlier attempts have stored.
    pub(super) checkpoints: Option<String>,
    /// For each undo that has no timeout of its own.
    pub(super) undo_timeout: Duration,
}

/// Dropping what a failed run tracked is user code too, so it happens on this task.
impl Drop for ChainTask {
    fn drop(&mut self) {
        self.context.drop_tracked();
    }
}

impl ChainTask {
    pub(super) async fn run(self, input: RunInput) -> Result<Success, Halt> {
        if self.spawner.effects.keeps_input(&self.train) {
            self.context
                .keep_details(self.job.details.get_or_init(|| Arc::new(self.details(&input))));
        }
        if let Some(event) = self
            .spawner
            .events
            .event(&self.job, TrainState::InProgress)
            .filter(|_| !self.is_resumed())
        {
            self.spawner.events.publish(event).await;
        }
        let result = match self.spawner.effects.stored_log_level() {
            Some(level) => self.run_logged(input, level).boxed().await,
            None => self.run_in_span(input).await,
        };
        match result {
            _ if self.job.is_direct => result,
            Ok(success) => Ok(Success { output: Box::new(()), ..success }),
            Err(Halt::Failed(fault)) => Err(Halt::Failed(fault.without_cause())),
            Err(halt) => Err(halt),
        }
    }

    fn details(&self, input: &RunInput) -> RunDetails {
        let input = match input {
            RunInput::Json(json) => Some(json.clone()),
            RunInput::Value(value) => {
                let json = self.train.input.encode(value, self.train.max_input_bytes);
                json.inspect_err(|error| tracing::debug!(%error, "hooks get no input")).ok()
            }
        };
        RunDetails {
            input,
            principal: self.context.principal().cloned().map(Arc::new),
            tags: self.context.tags().to_vec(),
            parent: self.context.parent_id(),
            manifest: self.context.manifest_id(),
        }
    }

    /// Whether this attempt has started before, and has been asleep since.
    fn is_resumed(&self) -> bool {
        let has_moved = self.job.claim.row != i64::from(self.job.claim.execution);
        has_moved && self.job.phase.get().is_some_and(|phase| phase != Phase::Fresh)
    }

    /// The lines are stored before the outcome, so whoever sees the outcome can read them.
    async fn run_logged(&self, input: RunInput, level: tracing::Level) -> Result<Success, Halt> {
        let logs = Arc::clone(&self.spawner.logs);
        let log = RunLog::new(self.job.claim.execution, level, move |line| logs.log(line));
        let result = log.capture(self.run_in_span(input)).await;
        if !log.is_empty() {
            // The wait ends if the token fires. Otherwise a stalled database could get a finished run dropped.
            let _ = self.context.cancellable(self.spawner.logs.flush()).await;
        }
        result
    }

    async fn run_in_span(&self, input: RunInput) -> Result<Success, Halt> {
        let (train, execution, attempt) =
            (self.train.name, self.job.claim.execution, self.job.attempt);
        let span = tracing::info_span!("run", train, %execution, attempt);
        if let Some((propagator, trace)) =
            self.spawner.effects.propagator.as_ref().zip(self.context.trace_context())
        {
            propagator.resume(&span, trace);
        }
        let steps = async {
            let input = self.decode(input).map_err(|fault| self.unless_under_way(fault))?;
            let output = self.drive(input).await?;
            let (json, saved) = self.encode(&output).map_err(Halt::Failed)?;
            let report = self.job.ancestry().map(|_| self.report(&output)).transpose()?;
            self.commit_providers().await.map_err(Halt::Failed)?;
            Ok(Success { output, json, saved, report, staged: self.stage() })
        };
        steps.instrument(span).await
    }

    /// An input that does not decode is retried like any failure, since a worker with newer code may read it.
    fn decode(&self, input: RunInput) -> Result<AnyValue, Fault> {
        match input {
            RunInput::Value(value) => Ok(value),
            RunInput::Json(json) => self.train.input.decode(&json).map_err(|error| match error {
                CodecError::Panic(message) => Fault::new(FailureKind::Panic, message),
                // The reason quotes the value.
                CodecError::Invalid { path, .. } if self.train.sensitive => Fault::new(
                    FailureKind::Input,
                    format_args!("the stored input does not decode at `{path}`"),
                ),
                error => Fault::new(
                    FailureKind::Input,
                    format_args!("the stored input does not decode: {error}"),
                ),
            }),
        }
    }

    /// A workflow that has got somewhere waits for code that can read its input, without which it cannot be undone.
    fn unless_under_way(&self, fault: Fault) -> Halt {
        match self.job.phase.get() {
            Some(phase)
                if self.train.chain.needs_queue()
                    && !matches!(phase, Phase::Fresh | Phase::Undone) =>
            {
                tracing::warn!(error = %fault.failure, "the job waits for other code");
                StepChange::lacking(phase, &Lack::Input).into()
            }
            _ => fault.into(),
        }
    }

    async fn drive(&self, input: AnyValue) -> Result<AnyValue, Halt> {
        let ChainSpawner { effects, logs, .. } = &*self.spawner;
        let log = effects.junction_log_of(&self.train);
        if log == JunctionLog::Data
            && let Ok(json) = self.train.input.encode(&input, self.train.max_input_bytes)
        {
            tracing::info!(target: "trax::junction", input = bounded(json, LOGGED_INPUT_LIMIT), "train started");
        }
        let progress = |junction: &str, junction_times| {
            logs.update(self.job.claim, |status| {
                (status.junction, status.junction_times) =
                    (Some(junction.to_owned()), junction_times)
            })
        };
        let announce = |step: &str, activity: JobActivity| {
            self.spawner.events.publish_step(&self.job, step, activity)
        };
        let saved = if self.job.is_direct {
            None
        } else {
            let steps =
                JobSteps { storage: Arc::clone(&self.spawner.storage), job: Arc::clone(&self.job) };
            Some(steps.open(self.checkpoints.clone(), self.train.chain.undoes()).await?)
        };
        let options = DriveOptions {
            log,
            progress: effects.records_junctions().then_some(&progress),
            announce: self.train.exposure.broadcasts_progress.then_some(&announce),
            saved: saved.as_ref(),
            retries: Some(&self.train.retries),
            undo_timeout: Some(self.undo_timeout),
            skips_delays: false,
        };
        match self.train.chain.drive(input, &self.context, options).await {
            Err(Halt::Suspended(suspension)) => Err(self.with_children(suspension)),
            ended => ended,
        }
    }

    /// Children that are refused fail the job for good, since their junction would only give the same again.
    fn with_children(&self, mut suspension: Box<Suspension>) -> Halt {
        let Some(children) = suspension.children.take() else { return Halt::Suspended(suspension) };
        let step = children.name.clone();
        match fan_out::accept(&self.spawner.registry, &self.job, &self.context, children) {
            Ok(new) => {
                suspension.change.fan_out = Some(Box::new(new));
                Halt::Suspended(suspension)
            }
            Err(Error::InvalidInput { path, .. }) if self.train.sensitive => Fault::new(
                FailureKind::Error,
                format_args!("a child's input is invalid at `{path}`"),
            )
            .at(Some(&step))
            .permanent()
            .into(),
            Err(refusal) => {
                Fault::new(FailureKind::Error, refusal).at(Some(&step)).permanent().into()
            }
        }
    }

    /// A run completes even if its output cannot be kept. Only a panic while encoding fails it, and
    /// with no retry, because the junctions have run.
    fn encode(&self, output: &AnyValue) -> Result<(Option<Arc<str>>, SavedOutput), Fault> {
        let (saves, limit) = (
            self.spawner.effects.saves_output(&self.train)
                || (self.job.watchers.caller && !self.train.sensitive),
            self.spawner.max_output_bytes,
        );
        let heard = self.spawner.events.has_audience(self.train.name);
        if !saves && !heard {
            return Ok((None, SavedOutput::No));
        }
        let json = match self
            .train
            .output
            .encode(output, if heard { limit.max(EVENT_OUTPUT_LIMIT) } else { limit })
        {
            Ok(json) => Ok(Arc::<str>::from(json)),
            Err(CodecError::Panic(message)) => {
                return Err(Fault::new(FailureKind::Panic, message).permanent());
            }
            Err(error) => Err(error),
        };
        let saved = match &json {
            _ if !saves => SavedOutput::No,
            Ok(json) if json.len() <= limit => SavedOutput::Json(Arc::clone(json)),
            Ok(_) | Err(CodecError::TooLarge(_)) => {
                SavedOutput::Omitted(CodecError::TooLarge(limit).to_string())
            }
            Err(error) => SavedOutput::Omitted(format!("it cannot be written as JSON: {error}")),
        };
        Ok((json.ok(), saved))
    }

    /// A child whose parent could not read its output has failed, so that it is undone. The reason quotes no value.
    fn report(&self, output: &AnyValue) -> Result<Arc<str>, Fault> {
        let codec = self.train.output;
        let json = codec
            .encode(output, MAX_VALUE_BYTES)
            .and_then(|json| codec.decode(&json).map(|_| json));
        json.map(Arc::from).map_err(|error| {
            let why = match error {
                CodecError::Invalid { path, .. } => {
                    format!("its JSON does not fit its type at `{path}`")
                }
                other => other.to_string(),
            };
            Fault::new(
                FailureKind::Checkpoint,
                format_args!("the output cannot go to the parent: {why}"),
            )
            .permanent()
        })
    }

    async fn commit_providers(&self) -> Result<(), Fault> {
        for provider in &self.spawner.effects.providers {
            provider
                .commit(&self.context)
                .await
                .map_err(|cause| Fault::caused(FailureKind::Effect, cause))?;
        }
        Ok(())
    }

    fn stage(&self) -> Vec<Box<dyn Staged>> {
        let providers = self.spawner.effects.sql_providers.iter();
        providers.filter_map(|provider| Arc::clone(provider).stage(&self.context)).collect()
    }
}
