//! Turns the children that a fan-out asks for into jobs, or refuses them. It calls the inputs' own code.

use trax_engine::__internal::check;
use trax_engine::__internal::job::{Ancestry, HeldJob, JobExtras};
use trax_engine::__internal::request::{AnyValue, Input};
use trax_engine::__internal::steps::{Children, FanOutChange, NewChild, NewFanOut, Phase};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{Context, Error, JobId};

const MAX_CHILDREN: usize = 250_000;
const MAX_INPUT_BYTES: usize = 32 << 20;
const MAX_DEPTH: usize = 32;

/// The job that fans out.
pub(super) struct Parent<'a> {
    pub(super) job: &'a HeldJob,
    pub(super) context: &'a Context,
    /// The key in whose strict order it is first, if its train has one.
    pub(super) ordered_key: Option<String>,
}

pub(super) fn accept(
    registry: &Registry,
    parent: Parent<'_>,
    children: Children,
) -> Result<FanOutChange, Error> {
    let Children { name, train, inputs, max_concurrent, stops_at_failure } = children;
    let train = registry.find(&train.key)?;
    let Some(inputs) = inputs else {
        // A child with undos has run them, so its idempotency keys must not be used again.
        return Ok(FanOutChange::Again {
            name,
            phase: if train.chain.undoes() { Phase::Undone } else { Phase::Fresh },
        });
    };
    let ancestry = ancestry(&parent)?;
    let children = accept_all(train, &ancestry, inputs)?;
    let Parent { job, context, .. } = parent;
    let extras = JobExtras {
        trace: context.trace_context().cloned().map(Into::into),
        ancestry: Some(ancestry),
        ..JobExtras::default()
    };
    Ok(FanOutChange::New(Box::new(NewFanOut {
        name,
        train: train.name,
        priority: train.priority.max(job.priority()),
        max_attempts: train.retry.max_attempts,
        is_exempt: train.is_exempt,
        principal: context
            .principal()
            .and_then(|principal| serde_json::to_string(principal).ok())
            .map(Into::into),
        extras: extras.to_json(),
        max_concurrent,
        stops_at_failure,
        children,
    })))
}

fn ancestry(parent: &Parent<'_>) -> Result<Ancestry, Error> {
    let mut ancestry = parent.job.ancestry().cloned().unwrap_or_default();
    ancestry.depth += 1;
    ancestry
        .ordered_keys
        .extend(parent.ordered_key.clone().map(|key| (parent.job.train.clone(), key)));
    if ancestry.depth > MAX_DEPTH {
        Err(Error::limit_reached("nested fan-outs", MAX_DEPTH))
    } else {
        Ok(ancestry)
    }
}

/// A child's own unique key does not count: its parent needs the output of this very job.
fn accept_all(
    train: &TrainEntry,
    ancestry: &Ancestry,
    inputs: Vec<AnyValue>,
) -> Result<Vec<NewChild>, Error> {
    if inputs.len() > MAX_CHILDREN {
        return Err(Error::limit_reached("children of one for_each", MAX_CHILDREN));
    }
    let mut bytes = 0;
    let child = |input| {
        let accepted = train.accept_for_later(&Input::Typed(input))?;
        bytes += accepted.json.len();
        if bytes > MAX_INPUT_BYTES {
            return Err(Error::limit_reached(
                "bytes in the inputs of one for_each",
                MAX_INPUT_BYTES,
            ));
        }
        let is_held = |(held_train, key): &(String, String)| {
            held_train == train.name && accepted.limit_key.as_ref() == Some(key)
        };
        check::require(
            !ancestry.ordered_keys.iter().any(is_held),
            "child job",
            "it could never start: a job that waits for it is before it in the strict order of its limit key",
        )?;
        Ok(NewChild { id: JobId::generate(), input: accepted.json, limit_key: accepted.limit_key })
    };
    inputs.into_iter().map(child).collect()
}
