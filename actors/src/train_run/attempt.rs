//! The part of a run that is user code, from decoding the input to committing its effects.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tracing::Instrument;
use trax_engine::__internal::chain::{
    CheckpointStore, CodecError, DriveOptions, Fault, Halt, JunctionLog,
};
use trax_engine::__internal::effects::{RunLog, Staged};
use trax_engine::__internal::job::{HeldJob, SavedOutput};
use trax_engine::__internal::request::AnyValue;
use trax_engine::__internal::text::bounded;
use trax_engine::__internal::train::TrainEntry;
use trax_engine::{Context, FailureKind, TrainState};

use crate::outcomes::recorder::OutcomeRecorder;
use crate::shared::Shared;

/// The most output that hooks and subscribers get, unless more is saved.
const EVENT_OUTPUT_LIMIT: usize = 16 << 20;
const LOGGED_INPUT_LIMIT: usize = 4096;

/// A run's input.
pub(crate) enum RunInput {
    Value(AnyValue),
    Json(String),
}

pub(super) struct Success {
    /// Kept only for a caller who waits.
    pub(super) output: AnyValue,
    pub(super) json: Option<Arc<str>>,
    pub(super) saved: SavedOutput,
    pub(super) staged: Vec<Box<dyn Staged>>,
}

pub(super) struct Attempt {
    pub(super) recorder: Arc<OutcomeRecorder>,
    pub(super) job: Arc<HeldJob>,
    pub(super) train: Arc<TrainEntry>,
    pub(super) context: Context,
}

/// Dropping what a failed run tracked is user code too, so it happens on this task.
impl Drop for Attempt {
    fn drop(&mut self) {
        self.context.drop_tracked();
    }
}

impl CheckpointStore for Attempt {
    fn stored(&self) -> Option<&str> {
        self.job.checkpoints.as_deref()
    }

    fn store(&self, checkpoints: String) -> BoxFuture<'_, Result<(), Fault>> {
        self.shared().checkpoints.store(self.job.claim, checkpoints).boxed()
    }
}

impl Attempt {
    pub(super) async fn run(self, input: RunInput) -> Result<Success, Halt> {
        if let Some(event) = self.recorder.events.event(&self.job, TrainState::InProgress) {
            self.recorder.events.publish(event).await;
        }
        let result = match self.shared().effects.stored_log_level() {
            Some(level) => self.run_logged(input, level).boxed().await,
            None => self.run_in_span(input).await,
        };
        match result {
            _ if self.job.is_direct => result,
            Ok(success) => Ok(Success { output: Box::new(()), ..success }),
            Err(Halt::Failed(fault)) => Err(Halt::Failed(fault.without_cause())),
            Err(Halt::Cancelled) => Err(Halt::Cancelled),
        }
    }

    /// The lines are stored before the outcome, so whoever sees that sees them.
    async fn run_logged(&self, input: RunInput, level: tracing::Level) -> Result<Success, Halt> {
        let shared = Arc::clone(&self.recorder.shared);
        let log = RunLog::new(self.job.claim.execution, level, move |line| shared.logs.log(line));
        let result = log.capture(self.run_in_span(input)).await;
        if !log.is_empty() {
            // It gives way to the token, or a stalled database could get a finished run dropped.
            let _ = self.context.cancellable(self.shared().logs.flush()).await;
        }
        result
    }

    async fn run_in_span(&self, input: RunInput) -> Result<Success, Halt> {
        let (train, execution, attempt) =
            (self.train.name, self.job.claim.execution, self.job.attempt);
        let span = tracing::info_span!("run", train, %execution, attempt);
        if let Some((propagator, trace)) =
            self.shared().effects.propagator.as_ref().zip(self.context.trace_context())
        {
            propagator.resume(&span, trace);
        }
        let steps = async {
            let input = self.decode(input).map_err(Halt::Failed)?;
            let output = self.drive(input).await?;
            let (json, saved) = self.encode(&output).map_err(Halt::Failed)?;
            self.commit_providers().await.map_err(Halt::Failed)?;
            Ok(Success { output, json, saved, staged: self.stage() })
        };
        steps.instrument(span).await
    }

    /// It is retried like any failure, since a worker with newer code may read it.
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

    async fn drive(&self, input: AnyValue) -> Result<AnyValue, Halt> {
        let Shared { effects, logs, .. } = self.shared();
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
        let watch = DriveOptions {
            log,
            progress: effects.records_junctions().then_some(&progress),
            checkpoint_store: (!self.job.is_direct).then_some(self),
        };
        self.train.chain.drive(input, &self.context, watch).await
    }

    /// An output that cannot be kept does not undo the work. A panic is a failure, but the
    /// junctions have run, so there is no retry.
    fn encode(&self, output: &AnyValue) -> Result<(Option<Arc<str>>, SavedOutput), Fault> {
        let (saves, limit) = (
            self.shared().effects.saves_output(&self.train)
                || (self.job.watchers.caller && !self.train.sensitive),
            self.shared().settings.max_output_bytes,
        );
        let heard = self.recorder.events.has_audience(self.train.name);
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

    async fn commit_providers(&self) -> Result<(), Fault> {
        for provider in &self.shared().effects.providers {
            provider
                .commit(&self.context)
                .await
                .map_err(|cause| Fault::caused(FailureKind::Effect, cause))?;
        }
        Ok(())
    }

    fn stage(&self) -> Vec<Box<dyn Staged>> {
        let providers = self.shared().effects.sql_providers.iter();
        providers.filter_map(|provider| Arc::clone(provider).stage(&self.context)).collect()
    }

    fn shared(&self) -> &Shared {
        &self.recorder.shared
    }
}
