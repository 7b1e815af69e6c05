//! The subscriptions to the lifecycle of `broadcast` trains.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures_util::{FutureExt, StreamExt, stream};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use trax_actors::{Interest, Notice, Subscription};
use trax_engine::{
    Event, Execution, ExecutionFilter, ExecutionId, Failure, Host, JobId, TrainState,
};

use crate::assembly::{Assembly, TRAX};
use crate::error::{ApiError, Code, SchemaError};
use crate::model::{Scalar, Shape, Type};
use crate::operations::{State, job_id};
use crate::resolve::{Call, Resolved, Resolver, Source};

/// How often a followed job's records are read, in case its event was lost with the process that ran it.
const RECHECK: Duration = Duration::from_secs(5);

#[derive(Deserialize, JsonSchema)]
struct Filter {
    /// Only the train with this name.
    train_name: Option<String>,
    /// Only this job. What it has already done is delivered too, and the subscription ends with it.
    external_id: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct TrainLifecycleEvent {
    metadata_id: i64,
    external_id: String,
    train_name: String,
    train_state: State,
    timestamp: DateTime<Utc>,
    /// Which attempt it is, counting from 1.
    attempt: i32,
    /// Whether it failed and the job has another attempt.
    will_retry: bool,
    failure_junction: Option<String>,
    failure_reason: Option<String>,
    /// The train's output as JSON text.
    output: Option<String>,
    /// The same as a JSON value.
    output_object: Value,
    /// Its place in the subscription, counting from 1. A gap means that events were missed.
    sequence: u64,
    host_name: Option<String>,
    host_environment: Option<String>,
}

pub(crate) fn add(assembly: &mut Assembly, output_as_object: bool) -> Result<(), SchemaError> {
    let fields = [
        ("onTrainStarted", Some(TrainState::InProgress), "An attempt has started."),
        ("onTrainCompleted", Some(TrainState::Completed), "An attempt has completed."),
        (
            "onTrainFailed",
            Some(TrainState::Failed),
            "An attempt has failed, whether or not there will be another.",
        ),
        ("onTrainCancelled", Some(TrainState::Cancelled), "A job was cancelled."),
        ("onTrainStateChanged", None, "An attempt has started or ended."),
    ];
    for (name, state, description) in fields {
        // An application may have a topic of this name, from before Trax had the field.
        if state.is_none() && assembly.model.field("Subscription", name).is_some() {
            continue;
        }
        let field = assembly.own_signature::<Filter, TrainLifecycleEvent>(name)?;
        let resolver = Resolver::Subscription(Box::new(move |call| {
            let objects = [("outputObject", true), ("output", output_as_object)];
            let [beside, instead] =
                objects.map(|(field, is_object)| is_object && call.selects(field));
            let events = subscribe(call, state).map(|events| presented(events, beside, instead));
            std::future::ready(events).boxed()
        }));
        assembly.add("Subscription", field.described(description), resolver, TRAX)?;
    }
    if output_as_object {
        retype_output(assembly);
    }
    Ok(())
}

fn retype_output(assembly: &mut Assembly) {
    let event = assembly.model.own_name("TrainLifecycleEvent");
    if let Some(Shape::Object(fields)) =
        assembly.model.types.get_mut(&event).map(|event| &mut event.shape)
    {
        for output in fields.iter_mut().filter(|field| field.name == "output") {
            output.ty = Type::required(Scalar::Json.name()).nullable();
            output.description = Some("The train's output.".to_owned());
        }
    }
}

/// Numbers the events, and gives each its output as an object `beside` the text or `instead` of it.
fn presented(events: Source, beside: bool, instead: bool) -> Source {
    let present = move |(index, event): (usize, Resolved)| {
        let mut event = event?;
        event["sequence"] = (index + 1).into();
        if let Some(text) = event["output"].as_str().filter(|_| beside || instead) {
            event["output_object"] = serde_json::from_str(text).map_err(ApiError::internal)?;
        }
        if instead {
            event["output"] = event["output_object"].clone();
        }
        Ok(event)
    };
    events.enumerate().map(present).boxed()
}

pub(crate) fn lagged(missed: u64) -> ApiError {
    ApiError::new(
        Code::Lagged,
        format_args!("the subscription lagged, and missed up to {missed} events"),
    )
    .with("missed", missed)
}

fn subscribe(mut call: Call, state: Option<TrainState>) -> Result<Source, ApiError> {
    let Filter { train_name: train, external_id } = call.take_arguments()?;
    let Some(job) = external_id.as_deref().map(job_id).transpose()? else {
        let subscription = call.trax.__subscribe(Interest::Lifecycle { state, train, job: None });
        let next = async |(subscription, call)| {
            Some((next_allowed(&subscription, &call).await?, (subscription, call)))
        };
        return Ok(stream::unfold((subscription, call), next).boxed());
    };
    // Subscribe before reading the records, so that no event falls between the two.
    let subscription = call.trax.__subscribe(Interest::Lifecycle {
        state: None,
        train: train.clone(),
        job: Some(job),
    });
    let follower = Follower {
        call,
        subscription,
        job,
        train,
        state,
        sent: HashSet::new(),
        ready: VecDeque::new(),
        phase: Phase::Reading,
    };
    Ok(stream::unfold(follower, async |mut follower| Some((follower.next().await?, follower)))
        .boxed())
}

async fn next_allowed(subscription: &Subscription, call: &Call) -> Option<Resolved> {
    loop {
        match subscription.next().await? {
            Notice::Lifecycle(event) if !call.may_run(&event.train).await => {}
            notice => return Some(live(notice)),
        }
    }
}

fn live(notice: Notice) -> Resolved {
    match notice {
        Notice::Lifecycle(event) => TrainLifecycleEvent::from(&*event).into_json(),
        Notice::Missed(count) => Err(lagged(count)),
        Notice::Topic { .. } => {
            Err(ApiError::internal("a lifecycle subscriber got a topic's message"))
        }
    }
}

/// Follows one job, by its events and by its records, and delivers each attempt once.
struct Follower {
    call: Call,
    subscription: Subscription,
    job: JobId,
    train: Option<String>,
    /// `None` stands for every state.
    state: Option<TrainState>,
    sent: HashSet<(ExecutionId, TrainState)>,
    ready: VecDeque<TrainLifecycleEvent>,
    phase: Phase,
}

#[derive(PartialEq, Eq)]
enum Phase {
    Reading,
    Listening,
    Over,
}

impl Follower {
    async fn next(&mut self) -> Option<Resolved> {
        loop {
            if let Some(event) = self.ready.pop_front() {
                return Some(event.into_json());
            }
            match self.phase {
                Phase::Over => return None,
                Phase::Reading => self.read().await,
                Phase::Listening => self.listen().await,
            }
        }
    }

    fn is_news(&self, attempt: ExecutionId, state: TrainState) -> bool {
        self.state.is_none_or(|wanted| wanted == state) && !self.sent.contains(&(attempt, state))
    }

    async fn listen(&mut self) {
        match tokio::time::timeout(RECHECK, self.subscription.next()).await {
            Ok(None) => self.phase = Phase::Over,
            Ok(Some(Notice::Lifecycle(event))) if !self.call.may_run(&event.train).await => {}
            Ok(Some(Notice::Lifecycle(event))) => {
                if self.is_news(event.execution_id, event.state) {
                    self.sent.insert((event.execution_id, event.state));
                    self.ready.push_back((&*event).into());
                }
                if event.state.is_finished() && !event.will_retry {
                    self.phase = Phase::Reading;
                }
            }
            Ok(Some(_)) | Err(_) => self.phase = Phase::Reading,
        }
    }

    /// Reads the job's records. After an error the follower goes on listening, and reads again later.
    async fn read(&mut self) {
        self.phase = Phase::Listening;
        if let Err(error) = self.catch_up().await {
            tracing::debug!(%error, "cannot read a followed job's records");
        }
    }

    async fn catch_up(&mut self) -> Result<(), trax_engine::Error> {
        let trax = self.call.trax.clone();
        let attempts = trax.executions(ExecutionFilter::new().job(self.job)).await?;
        let Some(latest) = attempts.first() else { return Ok(()) };
        // A job that the subscriber may not see looks like one that does not exist.
        if !self.call.may_run(&latest.train).await {
            return Ok(());
        }
        let train = trax.__registry().get(&latest.train).filter(|train| train.exposure.broadcast);
        let Some(train) =
            train.filter(|train| self.train.as_ref().is_none_or(|wanted| wanted == train.name))
        else {
            return Ok(());
        };
        for attempt in attempts.iter().rev() {
            let start = attempt.started_at.map(|_| TrainState::InProgress);
            for state in
                start.into_iter().chain(attempt.state.is_finished().then_some(attempt.state))
            {
                if !self.is_news(attempt.id, state) {
                    continue;
                }
                let mut event =
                    TrainLifecycleEvent::recorded(attempt, state, attempt.id != latest.id);
                if state == TrainState::Completed && !train.sensitive {
                    event.output = trax.__saved_output(attempt.id).await?;
                }
                self.sent.insert((attempt.id, state));
                self.ready.push_back(event);
            }
        }
        if latest.state.is_finished() {
            self.phase = Phase::Over;
        }
        Ok(())
    }
}

impl TrainLifecycleEvent {
    fn recorded(attempt: &Execution, state: TrainState, has_successor: bool) -> Self {
        let time =
            if state == TrainState::InProgress { attempt.started_at } else { attempt.finished_at };
        let failure = attempt.failure.as_ref().filter(|_| state != TrainState::InProgress);
        Self {
            metadata_id: attempt.id.into(),
            external_id: attempt.job_id.to_string(),
            train_name: attempt.train.clone(),
            timestamp: time.unwrap_or(attempt.created_at),
            will_retry: has_successor && state == TrainState::Failed,
            ..Self::about(state, attempt.attempt, failure, attempt.host.as_ref())
        }
    }

    fn about(
        state: TrainState,
        attempt: u32,
        failure: Option<&Failure>,
        host: Option<&Host>,
    ) -> Self {
        Self {
            metadata_id: 0,
            external_id: String::new(),
            train_name: String::new(),
            train_state: state.into(),
            timestamp: DateTime::UNIX_EPOCH,
            attempt: attempt.try_into().unwrap_or(i32::MAX),
            will_retry: false,
            failure_junction: failure.and_then(|failure| failure.junction.clone()),
            failure_reason: failure.map(|failure| failure.public_message().to_owned()),
            output: None,
            output_object: Value::Null,
            sequence: 0,
            host_name: host.map(|host| host.name.clone()),
            host_environment: host.map(|host| host.environment.clone()),
        }
    }

    fn into_json(self) -> Resolved {
        serde_json::to_value(self).map_err(ApiError::internal)
    }
}

impl From<&Event> for TrainLifecycleEvent {
    fn from(event: &Event) -> Self {
        Self {
            metadata_id: event.execution_id.into(),
            external_id: event.job_id.to_string(),
            train_name: event.train.clone(),
            timestamp: event.timestamp,
            will_retry: event.will_retry,
            output: event.output_json.as_deref().map(str::to_owned),
            ..Self::about(event.state, event.attempt, event.failure.as_deref(), Some(&event.host))
        }
    }
}
