//! Turns what a caller asks for into jobs, or refuses it. It calls the inputs' own code.

use std::sync::Arc;
use std::time::Duration;

use trax_engine::__internal::check;
use trax_engine::__internal::job::{JobExtras, NewBatch, NewJob, Submission, UniqueKey};
use trax_engine::__internal::request::{Caller, Due, Input, QueueOrder};
use trax_engine::__internal::train::{Accepted, Registry, TrainEntry};
use trax_engine::{Error, JobId, Principal};

const MAX_PRINCIPAL_BYTES: usize = 64 * 1024;
const IDEMPOTENCY_LASTS: Duration = Duration::from_secs(24 * 60 * 60);

pub(super) fn accept(registry: &Registry, order: QueueOrder) -> Result<Submission, Error> {
    let train = registry.find(&order.train)?;
    let uniqueness = order.uniqueness.or(train.uniqueness)?;
    let template = queued(train, &order)?;
    let key = |scope, key, period| UniqueKey { train: train.name, scope, key, period };
    let idempotency = order
        .idempotency_key
        .clone()
        .map(|text| key(scope_of(order.caller.principal.as_deref()), text, IDEMPOTENCY_LASTS));
    let job = |input| {
        let (mut job, own_key) = template.with_input(train, &input)?;
        let unique = order
            .unique_key
            .clone()
            .or(own_key)
            .map(|text| key(String::new(), text, uniqueness.period.unwrap_or_default()));
        let is_asked = order.uniqueness.debounce.or(order.uniqueness.period).is_some();
        check::require(
            unique.is_some() || !is_asked,
            "unique key",
            "debounce and unique_for need one",
        )?;
        if let Some(delay) = uniqueness.debounce.filter(|_| unique.is_some() && order.due.is_none())
        {
            job.due = Due::After(delay);
        }
        job.keys = idempotency.clone().into_iter().chain(unique).collect();
        Ok(job)
    };
    let jobs = order.inputs.into_iter().map(job).collect::<Result<Vec<_>, Error>>()?;
    let debounces = uniqueness.debounce.is_some();
    if !order.is_batch {
        return Ok(Submission { jobs, debounces, batch: None });
    }
    check::require(
        order.allows_empty || !jobs.is_empty(),
        "batch",
        "it needs at least one job, or `allow_empty`",
    )?;
    check::require(!debounces, "batch", "its jobs cannot be debounced")?;
    let follow_up = order.follow_up.map(|(key, input)| {
        let train = registry.find(&key)?;
        let (job, _) = Template::new(train, &order.caller, false)?.with_input(train, &input)?;
        Ok::<_, Error>(NewJob { is_follow_up: true, ..job })
    });
    Ok(Submission {
        jobs,
        debounces,
        batch: Some(NewBatch { train: train.name, follow_up: follow_up.transpose()? }),
    })
}

/// What the jobs of one call have in common.
fn queued(train: &TrainEntry, order: &QueueOrder) -> Result<Template, Error> {
    let priority = order.priority.map_or(Ok(train.priority), check::priority)?;
    if let Some(Due::After(delay)) = order.due {
        check::delay("delay", delay)?;
    }
    for (name, key) in
        [("unique key", &order.unique_key), ("idempotencyKey", &order.idempotency_key)]
    {
        key.iter().try_for_each(|key| check::key(name, key))?;
    }
    let would_leak = order.saves_output && train.sensitive && train.output_type_name != "()";
    check::require(!would_leak, "awaitable", "a sensitive train's output is never saved")?;
    let mut template = Template::new(train, &order.caller, order.saves_output)?;
    (template.job.priority, template.job.due) = (priority, order.due.unwrap_or(Due::NOW));
    Ok(template)
}

/// A job without its input.
pub(super) struct Template {
    pub(super) job: NewJob,
    extras: JobExtras,
    call_tags: Vec<String>,
}

impl Template {
    pub(super) fn new(
        train: &TrainEntry,
        caller: &Caller,
        saves_output: bool,
    ) -> Result<Self, Error> {
        let principal =
            caller.principal.as_ref().and_then(|principal| serde_json::to_string(principal).ok());
        if principal.as_ref().is_some_and(|json| json.len() > MAX_PRINCIPAL_BYTES) {
            return Err(Error::limit_reached("bytes in a principal", MAX_PRINCIPAL_BYTES));
        }
        let tags = check::tags_with(caller.tags.clone(), &caller.inherited_tags)?;
        let extras = JobExtras {
            trace: caller.trace.clone(),
            saves_output,
            tags,
            on_dead_letter: train.follows_dead_letters().map(str::to_owned),
            is_promotable: train.promote_after.is_some(),
            ..JobExtras::default()
        };
        let job = NewJob {
            priority: train.priority,
            is_exempt: train.is_exempt,
            max_attempts: train.retry.max_attempts,
            parent: caller.parent,
            principal: principal.map(Arc::from),
            extras: extras.to_json().map(Arc::from),
            ..NewJob::of(train.name)
        };
        Ok(Self { job, extras, call_tags: caller.tags.clone() })
    }

    /// With the job, the input's own unique key.
    fn with_input(
        &self,
        train: &TrainEntry,
        input: &Input,
    ) -> Result<(NewJob, Option<String>), Error> {
        let Accepted { json, limit_key, unique_key, tags, .. } = train.accept_for_later(input)?;
        let mut job =
            NewJob { id: JobId::generate(), input: Some(json), limit_key, ..self.job.clone() };
        if !tags.is_empty() {
            job.extras = self
                .extras
                .tagged([tags, self.call_tags.clone()].concat())?
                .to_json()
                .map(Arc::from);
        }
        Ok((job, unique_key))
    }
}

/// Two schemes or issuers may use one id. It is hashed, so that an id of any length fits an index.
fn scope_of(principal: Option<&Principal>) -> String {
    let identity =
        principal.map(|principal| (principal.kind(), principal.claim("iss"), principal.id()));
    uuid::Uuid::new_v5(&uuid::Uuid::nil(), &serde_json::to_vec(&identity).unwrap_or_default())
        .to_string()
}
