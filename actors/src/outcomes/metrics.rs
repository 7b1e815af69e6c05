//! Metrics, through the `metrics` facade. The only labels are a registered train and a fixed word.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use metrics::{
    Unit, counter, describe_counter, describe_gauge, describe_histogram, gauge, histogram,
};
use trax_engine::__internal::job::{Next, Outcome};
use trax_engine::__internal::train::Registry;
use trax_engine::{QueueStatus, StoreError, TrainState};

use trax_engine::__internal::store::Store;

/// Stands for every train that this process has not registered.
const UNKNOWN: &str = "(unknown)";
const STRANDED_KINDS: [&str; 4] = ["key", "batch", "wait", "child"];

pub(crate) fn run_started(train: &'static str, waited: Duration) {
    histogram!("trax_job_wait_seconds", "train" => train).record(waited);
}

pub(crate) fn attempt_ended(
    registry: &Registry,
    train: &str,
    outcome: &Outcome,
    state: TrainState,
) {
    let train = label(registry, train);
    let ending = match (state, outcome.next) {
        (TrainState::Failed, Next::DeadLetter) => "dead_letter",
        (TrainState::Failed, Next::Retry(_) | Next::RetryAsSuspect) => "retry",
        _ => state.as_str(),
    };
    counter!("trax_attempts_total", "train" => train, "outcome" => ending).increment(1);
    if let Some(timing) = outcome.timing {
        histogram!("trax_run_seconds", "train" => train).record(timing.ended - timing.started);
    }
}

/// `kind` says what the patrol has found.
pub(crate) fn stranded(kind: &'static str, count: usize) {
    counter!("trax_stranded_total", "kind" => kind).increment(count as u64);
}

pub(crate) fn runner_was_busy(jobs: usize) {
    counter!("trax_busy_dispatches_total").increment(jobs as u64);
}

/// Sets the gauges of the whole cluster. It reads the whole queue.
pub(crate) async fn sample(store: &Arc<dyn Store>, registry: &Registry) -> Result<(), StoreError> {
    describe();
    // Only the leader patrols, and an alert needs to see zero everywhere else.
    STRANDED_KINDS.into_iter().for_each(|kind| stranded(kind, 0));
    let mut by_train = HashMap::<_, Vec<QueueStatus>>::new();
    by_train.extend(
        registry
            .entries()
            .map(|train| train.name)
            .chain([UNKNOWN])
            .map(|train| (train, Vec::new())),
    );
    for queue in store.queues().await? {
        by_train.entry(label(registry, &queue.train)).or_default().push(queue);
    }
    for (train, queues) in by_train {
        let sum = |count: fn(&QueueStatus) -> u64| queues.iter().map(count).sum::<u64>() as f64;
        for (state, jobs) in [
            ("waiting", sum(|queue| queue.waiting)),
            ("ready", sum(|queue| queue.ready)),
            ("in_progress", sum(|queue| queue.in_progress)),
        ] {
            gauge!("trax_queue_depth", "train" => train, "state" => state).set(jobs);
        }
        let oldest = queues.iter().filter_map(|queue| queue.oldest_ready).max();
        gauge!("trax_oldest_ready_job_seconds", "train" => train).set(oldest.unwrap_or_default());
    }
    gauge!("trax_open_dead_letters").set(store.health().await?.open_dead_letters as f64);
    gauge!("trax_live_nodes").set(store.nodes().await?.len() as f64);
    Ok(())
}

/// It is repeated with each sample, because a recorder may be installed after Trax has started.
pub(crate) fn describe() {
    describe_counter!("trax_attempts_total", "Attempts that this process has ended");
    describe_histogram!(
        "trax_job_wait_seconds",
        Unit::Seconds,
        "From when a job was due until it started"
    );
    describe_histogram!("trax_run_seconds", Unit::Seconds, "How long an attempt ran");
    describe_counter!("trax_stranded_total", "Lost wake-ups that the patrol has made up for");
    describe_counter!("trax_busy_dispatches_total", "Dispatches that found their runner busy");
    describe_counter!(
        "trax_background_failures_total",
        "Tries of Trax's own work that have failed"
    );
    describe_gauge!(
        "trax_health_reasons",
        "Reasons why this process or its cluster is not healthy"
    );
    describe_gauge!("trax_queue_depth", "Unfinished jobs in the cluster");
    describe_gauge!(
        "trax_oldest_ready_job_seconds",
        Unit::Seconds,
        "How long the oldest job that a worker may take has been due"
    );
    describe_gauge!("trax_open_dead_letters", "Dead letters that await intervention");
    describe_gauge!("trax_live_nodes", "Processes in the cluster");
}

fn label(registry: &Registry, train: &str) -> &'static str {
    registry.get(train).map_or(UNKNOWN, |train| train.name)
}
