//! The inside of a Lambda function.

use std::time::{Duration, Instant, SystemTime};

use futures_util::future::join_all;
use lambda_runtime::{Diagnostic, LambdaEvent, service_fn};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::timeout_at;
use trax_actors::{RemoteJobResponse, RemoteRunResponse, Runner, RunnerError, Trax};
use trax_engine::BoxError;

use crate::envelope::{Event, MAX_PAYLOAD_BYTES, Message};

/// The time that is kept, after the runs have stopped, for flushing and answering.
const RESERVE: Duration = Duration::from_millis(500);
const OVERDUE: &str = "Overdue";

/// The entry point of a Lambda function that runs jobs, direct runs and SQS batches.
///
/// ```no_run
/// # async fn main_of_the_function() -> Result<(), trax_engine::BoxError> {
/// let trax = trax_actors::Trax::builder().database(std::env::var("DATABASE_URL")?).as_runner().start().await?;
/// trax_aws::Function::new(&trax).serve().await
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Function {
    trax: Trax,
    runner: Runner,
}

/// Why an invocation failed as a whole. A train's failure is no such error.
#[derive(Debug)]
#[non_exhaustive]
pub struct FunctionError {
    /// Lambda's `errorType`.
    pub kind: &'static str,
    /// Lambda's `errorMessage`.
    pub message: String,
}

impl Function {
    /// For a Trax that was built [`as_runner`](trax_actors::TraxBuilder::as_runner).
    pub fn new(trax: &Trax) -> Self {
        Self { trax: trax.clone(), runner: trax.runner() }
    }

    /// Lets whoever may invoke the function run any train directly, for any principal. A Trax that
    /// sends direct runs needs this.
    pub fn trust_callers(self) -> Self {
        Self { runner: self.runner.trust_callers(), ..self }
    }

    /// Takes invocations from Lambda's Runtime API for as long as the process lives.
    ///
    /// It fails if a run cannot be stopped in time. Let the process end then, or the next invocation
    /// would thaw that run beside its retry.
    pub async fn serve(self) -> Result<(), BoxError> {
        // Lambda's runtime would panic without these variables.
        for name in ["RUNTIME_API", "FUNCTION_NAME", "FUNCTION_MEMORY_SIZE", "FUNCTION_VERSION"] {
            std::env::var(format!("AWS_LAMBDA_{name}"))
                .map_err(|_| format!("this is no Lambda function: AWS_LAMBDA_{name} is not set"))?;
        }
        let (give_up, mut overdue) = mpsc::channel(1);
        let handler = service_fn(|event: LambdaEvent<Value>| {
            let (function, give_up) = (self.clone(), give_up.clone());
            async move {
                match function.handle(event.payload, event.context.deadline()).await {
                    Err(error) if error.kind == OVERDUE => {
                        let _ = give_up.send(error).await;
                        std::future::pending().await
                    }
                    answer => answer.map_err(|error| Diagnostic {
                        error_type: error.kind.to_owned(),
                        error_message: error.message,
                    }),
                }
            }
        });
        tokio::select! {
            ended = lambda_runtime::run(handler) => ended,
            Some(error) = overdue.recv() => Err(error.into()),
        }
    }

    /// [`serve`](Self::serve) on Lambda, and `locally` anywhere else, such as a server of the runner's HTTP routes.
    pub async fn serve_or<E: Into<BoxError>>(
        self,
        locally: impl AsyncFnOnce() -> Result<(), E>,
    ) -> Result<(), BoxError> {
        if std::env::var_os("AWS_LAMBDA_RUNTIME_API").is_some() {
            self.serve().await
        } else {
            locally().await.map_err(Into::into)
        }
    }

    /// Answers one event. By `deadline` its runs have stopped, and all that they left is written.
    pub async fn handle(&self, event: Value, deadline: SystemTime) -> Result<Value, FunctionError> {
        let left = deadline
            .duration_since(SystemTime::now())
            .unwrap_or_default()
            .min(Duration::from_secs(86_400));
        let before_end = |margin| Instant::now() + left.saturating_sub(margin);
        let (stop_by, answer_by, flush_by) =
            (before_end(RESERVE), before_end(RESERVE / 2), before_end(RESERVE / 5));
        let event =
            Event::read(event).map_err(|error| FunctionError::new("InvalidEvent", error))?;
        let answer =
            timeout_at(answer_by.into(), answer(self.runner.clone().deadline(stop_by), event))
                .await;
        if !matches!(timeout_at(flush_by.into(), self.trax.flush()).await, Ok(Ok(()))) {
            tracing::warn!("some events or logs were not sent before the invocation ended");
        }
        answer.unwrap_or_else(|_| {
            Err(FunctionError::new(
                OVERDUE,
                "a run blocks its thread, or the database does not answer",
            ))
        })
    }
}

async fn answer(runner: Runner, event: Event) -> Result<Value, FunctionError> {
    Ok(match event {
        Event::Execute(request) => json!(runner.execute(&request).await?),
        Event::Run(request) => json!(within_limit(runner.run(*request).await?)),
        Event::Sqs(messages) => {
            let untaken = join_all(messages.iter().map(async |message| {
                (!take(&runner, message).await).then_some(&message.message_id)
            }));
            let failures: Vec<_> = untaken
                .await
                .into_iter()
                .flatten()
                .map(|id| json!({ "itemIdentifier": id }))
                .collect();
            json!({ "batchItemFailures": failures })
        }
    })
}

/// Handles one message. False if SQS is to deliver it again. A train's failure is recorded, and retried by Trax.
async fn take(runner: &Runner, message: &Message) -> bool {
    let taken = match serde_json::from_str(&message.body) {
        Ok(request) => runner.execute(&request).await.map_err(FunctionError::from).and_then(known),
        Err(error) => Err(FunctionError::new("InvalidEvent", error)),
    };
    taken.inspect_err(|error| tracing::warn!(message_id = message.message_id, %error, "a message was not taken")).is_ok()
}

/// A function with the wrong database or without the train must not swallow the message.
fn known(answer: RemoteJobResponse) -> Result<(), FunctionError> {
    match answer.error_type.as_deref() {
        Some("UnknownJob" | "UnknownTrain") => {
            Err(FunctionError::new("InvalidEvent", answer.error_message.unwrap_or_default()))
        }
        _ => Ok(()),
    }
}

/// Keeps an answer within Lambda's limit. Lambda would refuse a larger one whole, and the caller
/// would not learn that the run completed.
fn within_limit(mut response: RemoteRunResponse) -> RemoteRunResponse {
    if serde_json::to_vec(&response).is_ok_and(|json| json.len() > MAX_PAYLOAD_BYTES) {
        let message = format!(
            "the run completed, but its output is over Lambda's limit of {MAX_PAYLOAD_BYTES} bytes"
        );
        (response.output_json, response.status.is_error, response.status.error_message) =
            (None, true, Some(message));
    }
    response
}

impl FunctionError {
    fn new(kind: &'static str, message: impl ToString) -> Self {
        Self { kind, message: message.to_string() }
    }
}

impl From<RunnerError> for FunctionError {
    fn from(error: RunnerError) -> Self {
        match &error {
            RunnerError::Invalid(_) => Self::new("InvalidEvent", error),
            RunnerError::Forbidden(_) => Self::new("Forbidden", error),
            RunnerError::Unavailable(cause) => {
                Self::new("Unavailable", format_args!("{error}: {cause}"))
            }
            _ => Self::new("Unavailable", error),
        }
    }
}

impl std::fmt::Display for FunctionError {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}: {}", self.kind, self.message)
    }
}

impl std::error::Error for FunctionError {}
