//! Turns the children that a fan-out asks for into jobs, or refuses them. It calls the inputs' own code.

use trax_engine::__internal::job::{Ancestry, HeldJob, JobExtras};
use trax_engine::__internal::request::{AnyValue, Input};
use trax_engine::__internal::steps::{Children, NewChild, NewFanOut};
use trax_engine::__internal::train::{Registry, TrainEntry};
use trax_engine::{Context, Error, JobId};

const MAX_CHILDREN: usize = 250_000;
const MAX_INPUT_BYTES: usize = 32 << 20;
const MAX_DEPTH: usize = 32;

/// `job` is the parent, and `context` its run's.
pub(super) fn accept(
    registry: &Registry,
    job: &HeldJob,
    context: &Context,
    children: Children,
) -> Result<NewFanOut, Error> {
    let Children { name, train, inputs, max_concurrent, stops_at_failure } = children;
    let train = registry.find(&train.key)?;
    let ancestry = ancestry(job)?;
    let extras = JobExtras {
        trace: context.trace_context().cloned().map(Into::into),
        ancestry: Some(ancestry),
        tags: context.tags().to_vec(),
        is_promotable: train.promote_after.is_some(),
        ..JobExtras::default()
    };
    let children = accept_all(train, &extras, inputs)?;
    Ok(NewFanOut {
        name,
        train: train.name,
        priority: train.priority.max(job.priority),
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
    })
}

fn ancestry(parent: &HeldJob) -> Result<Ancestry, Error> {
    let ancestry = Ancestry { depth: parent.ancestry().map_or(0, |own| own.depth) + 1 };
    if ancestry.depth > MAX_DEPTH {
        Err(Error::limit_reached("nested fan-outs", MAX_DEPTH))
    } else {
        Ok(ancestry)
    }
}

/// A child's own unique key does not count: its parent needs the output of this very job.
fn accept_all(
    train: &TrainEntry,
    shared: &JobExtras,
    inputs: Vec<AnyValue>,
) -> Result<Vec<NewChild>, Error> {
    if inputs.len() > MAX_CHILDREN {
        return Err(Error::limit_reached("children of one for_each", MAX_CHILDREN));
    }
    let mut bytes = 0;
    let child = |input| {
        let accepted = train.accept_for_later(&Input::Typed(input))?;
        let own = Some(accepted.tags).filter(|tags| !tags.is_empty());
        let extras =
            own.map(|tags| shared.tagged(tags)).transpose()?.and_then(|extras| extras.to_json());
        bytes += accepted.json.len() + extras.as_ref().map_or(0, String::len);
        if bytes > MAX_INPUT_BYTES {
            return Err(Error::limit_reached(
                "bytes in the inputs of one for_each",
                MAX_INPUT_BYTES,
            ));
        }
        Ok(NewChild {
            id: JobId::generate(),
            input: accepted.json,
            extras,
            limit_key: accepted.limit_key,
        })
    };
    inputs.into_iter().map(child).collect()
}
