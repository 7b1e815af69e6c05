//! How a supervisor asks what is going wrong.

use std::fmt::Display;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use actix::prelude::*;
use futures_util::future::join_all;
use metrics::counter;
use parking_lot::Mutex;
use trax_engine::{HealthReason, HealthReasonKind};

/// Work counts as failing once it has failed this often in a row.
const KEEPS_FAILING: u64 = 3;

/// The tries of some work that have failed since the last one that did not.
#[derive(Default)]
pub(crate) struct Failures {
    count: u64,
    cause: String,
}

impl Failures {
    /// Counts one more, and says how many that makes.
    pub(crate) fn add(&mut self, part: &str, cause: String) -> u64 {
        counter!("trax_background_failures_total", "part" => part.to_owned()).increment(1);
        (self.count, self.cause) = (self.count + 1, cause);
        self.count
    }

    /// Says whether there were any.
    pub(crate) fn clear(&mut self) -> bool {
        mem::take(&mut self.count) > 0
    }

    pub(crate) fn reason(&self, kind: HealthReasonKind, part: &str) -> Option<HealthReason> {
        let Self { count, cause } = self;
        (*count >= KEEPS_FAILING).then(|| {
            HealthReason::new(
                kind,
                part,
                format_args!("it has failed {count} times in a row: {cause}"),
            )
        })
    }
}

/// How a task that is no actor tells its supervisor that its work keeps failing. Clones share it.
#[derive(Clone)]
pub(crate) struct Alarm {
    part: &'static str,
    kind: HealthReasonKind,
    failures: Arc<Mutex<Failures>>,
}

impl Alarm {
    pub(super) fn new(part: &'static str, kind: HealthReasonKind) -> Self {
        Self { part, kind, failures: Arc::default() }
    }

    pub(crate) fn note_failure(&self, cause: &impl Display) {
        self.failures.lock().add(self.part, cause.to_string());
    }

    pub(crate) fn note_success(&self) {
        self.failures.lock().clear();
    }

    pub(crate) fn note<T>(&self, result: &Result<T, impl Display>) {
        match result {
            Ok(_) => self.note_success(),
            Err(error) => self.note_failure(error),
        }
    }

    pub(super) fn reason(&self) -> Option<HealthReason> {
        self.failures.lock().reason(self.kind, self.part)
    }
}

/// Asks an actor for the troubles of all that it supervises.
pub(crate) struct ReportHealth;

impl Message for ReportHealth {
    type Result = Vec<HealthReason>;
}

/// Adds what the actors report to an actor's own troubles. One that is waiting to restart does not answer in time.
pub(crate) fn gather(
    mut troubles: Vec<HealthReason>,
    actors: &[Recipient<ReportHealth>],
    patience: Duration,
) -> ResponseFuture<Vec<HealthReason>> {
    let answers = join_all(actors.iter().map(|actor| actor.send(ReportHealth).timeout(patience)));
    Box::pin(async move {
        troubles.extend(answers.await.into_iter().flatten().flatten());
        troubles
    })
}
