//! Sees every run from inside, and notes each broken limit or order.

use std::collections::{HashMap, HashSet};
use std::time::Instant;

use super::trains::{
    GLOBAL_LIMIT, GROUP_LIMIT, KEY_LIMIT, MAX_ATTEMPTS, RATE, RATE_PERIOD, TRAIN_LIMIT, Work,
};
use crate::support::*;

#[derive(Default)]
pub(super) struct Ledger(Mutex<Entries>);

#[derive(Default)]
struct Entries {
    /// How many runs count against each limit now.
    running: HashMap<String, u32>,
    started: HashSet<JobId>,
    /// The highest place in its key's order that has started.
    order: HashMap<String, u32>,
    rated_starts: Vec<Instant>,
    faults: Vec<String>,
}

/// One run, until its future ends or is dropped.
pub(super) struct Visit<'a> {
    ledger: &'a Ledger,
    limits: Vec<(String, u32)>,
}

impl Ledger {
    pub(super) fn enter(&self, train: &str, work: &Work, context: &Context) -> Visit<'_> {
        // A requeued dead letter goes last in its order, and passes over its unique key.
        let is_requeued = context.attempt() > MAX_ATTEMPTS;
        let limits = [
            Some((format!("job {}", context.job_id()), 1)),
            (train != "exempt" && train != "single")
                .then(|| ("the cluster".to_owned(), GLOBAL_LIMIT)),
            (train == "keyed").then(|| (train.to_owned(), TRAIN_LIMIT)),
            (train == "keyed").then(|| (format!("keyed {}", work.key), KEY_LIMIT)),
            (train == "single").then(|| (format!("single {}", work.key), 1)),
            (train == "ordered").then(|| (format!("ordered {}", work.key), 1)),
            work.group.as_ref().map(|group| (format!("group {group}"), GROUP_LIMIT)),
            work.unique
                .as_ref()
                .filter(|_| !is_requeued)
                .map(|key| (format!("unique {train} {key}"), 1)),
        ];
        let (mut entries, limits) = (self.0.lock(), Vec::from_iter(limits.into_iter().flatten()));
        entries.started.insert(context.job_id());
        limits.iter().for_each(|(name, limit)| entries.count(name, *limit));
        if let Some(place) = work.place.filter(|_| !is_requeued) {
            entries.keep_order(&work.key, place);
        }
        if train == "rated" {
            entries.keep_rate();
        }
        Visit { ledger: self, limits }
    }

    pub(super) fn has_started(&self, job: JobId) -> bool {
        self.0.lock().started.contains(&job)
    }

    pub(super) fn note_fault(&self, fault: String) {
        self.0.lock().faults.push(fault);
    }

    pub(super) fn faults(&self) -> Vec<String> {
        self.0.lock().faults.clone()
    }
}

impl Entries {
    fn count(&mut self, name: &str, limit: u32) {
        let running = self.running.entry(name.to_owned()).or_default();
        *running += 1;
        if *running > limit {
            self.faults.push(format!("{running} runs at once under {name}"));
        }
    }

    fn keep_order(&mut self, key: &str, place: u32) {
        let highest = self.order.entry(key.to_owned()).or_default();
        if place < *highest {
            self.faults.push(format!("job {place} of key {key} started after job {highest}"));
        }
        *highest = place.max(*highest);
    }

    /// A rate counts from a job's claim, which may be some time before this. So it is allowed one period of delay.
    fn keep_rate(&mut self) {
        self.rated_starts.push(Instant::now());
        if self
            .rated_starts
            .iter()
            .rev()
            .nth(3 * RATE as usize)
            .is_some_and(|start| start.elapsed() < 2 * RATE_PERIOD)
        {
            self.faults.push("the rate was passed".to_owned());
        }
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        let mut entries = self.ledger.0.lock();
        for (name, _) in &self.limits {
            *entries.running.get_mut(name).unwrap() -= 1;
        }
    }
}
