//! Diagnoses this process and its cluster, and makes what is wrong known.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::Recipient;
use metrics::gauge;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::store::Store;
use trax_engine::HealthReasonKind::{
    self, Database, DeadLetters, FailingWork, Failures, Restarts, ShuttingDown,
};
use trax_engine::{Diagnosis, HealthReason, NodeId};

use crate::node::lease::Lease;
use crate::runtime::health::ReportHealth;

/// A probe that takes longer would be given up on by its caller.
const PATIENCE: Duration = Duration::from_secs(3);
/// Nobody waits for the regular check-up.
const WATCH_PATIENCE: Duration = Duration::from_secs(15);
/// How often the log repeats a trouble that lasts.
const REPEAT_AFTER: Duration = Duration::from_secs(60);

pub(crate) struct Checkup {
    pub(super) store: Arc<dyn Store>,
    pub(super) lease: Arc<Lease>,
    pub(super) supervisor: Recipient<ReportHealth>,
    pub(super) closing: CancellationToken,
}

/// When each trouble that lasts was last logged.
type Logged = HashMap<(HealthReasonKind, String), Instant>;

impl Checkup {
    pub(crate) async fn diagnose(&self) -> Diagnosis {
        let (own, shared) = tokio::join!(self.own_reasons(), self.shared_reasons(PATIENCE));
        Diagnosis::new([own, shared].concat())
    }

    /// Keeps the log, the metrics and the other processes up to date.
    pub(super) async fn keep_watch(&self, interval: Duration) {
        let (mut logged, mut reported) = (Logged::new(), None);
        while self.closing.run_until_cancelled(sleep(interval)).await.is_some() {
            let own = self.own_reasons().await;
            self.report(&own, &mut reported).await;
            let diagnosis =
                Diagnosis::new([own, self.shared_reasons(WATCH_PATIENCE).await].concat());
            if !self.closing.is_cancelled() {
                set_gauges(&diagnosis);
                logged = log(&diagnosis, &logged);
            }
        }
        // Returning would count as a death.
        std::future::pending().await
    }

    async fn own_reasons(&self) -> Vec<HealthReason> {
        let silent = |error| {
            vec![HealthReason::new(
                Restarts,
                "supervisor",
                format_args!("it does not answer: {error}"),
            )]
        };
        let mut reasons =
            self.supervisor.send(ReportHealth).timeout(PATIENCE).await.unwrap_or_else(silent);
        reasons.extend(self.closing.is_cancelled().then(shutting_down));
        reasons
    }

    async fn shared_reasons(&self, patience: Duration) -> Vec<HealthReason> {
        let cause =
            match timeout(patience, self.store.health_reasons(Some(self.lease.node()))).await {
                Ok(Ok(reasons)) => return reasons,
                Ok(Err(error)) => error.to_string(),
                Err(_) => format!("no answer within {patience:?}"),
            };
        vec![HealthReason::new(Database, "database", cause)]
    }

    /// It leaves out what makes only this process unhealthy. `reported` is the node whose row shows troubles.
    async fn report(&self, own: &[HealthReason], reported: &mut Option<NodeId>) {
        let is_shared = |reason: &&HealthReason| matches!(reason.kind, FailingWork | Restarts);
        let (troubles, node) =
            (own.iter().filter(is_shared).cloned().collect::<Vec<_>>(), self.lease.node());
        if troubles.is_empty() && *reported != Some(node) {
            return;
        }
        *reported = Some(node);
        match timeout(PATIENCE, self.store.report_troubles(node, &troubles)).await {
            Ok(Ok(())) => *reported = reported.filter(|_| !troubles.is_empty()),
            failure => {
                tracing::debug!(?failure, "cannot tell the cluster of this process's troubles")
            }
        }
    }
}

pub(crate) fn shutting_down() -> HealthReason {
    HealthReason::new(ShuttingDown, "this process", "it is shutting down")
}

pub(crate) fn set_gauges(diagnosis: &Diagnosis) {
    for kind in HealthReasonKind::ALL {
        let count = diagnosis.reasons.iter().filter(|reason| reason.kind == *kind).count();
        gauge!("trax_health_reasons", "kind" => kind.as_str()).set(count as f64);
    }
}

/// The jobs' own failures are no fault of Trax's, so those are no warning.
fn log(diagnosis: &Diagnosis, earlier: &Logged) -> Logged {
    let log_one = |HealthReason { kind, subject, detail, .. }: &HealthReason| {
        let key = (*kind, subject.clone());
        if let Some(time) = earlier.get(&key).filter(|time| time.elapsed() < REPEAT_AFTER) {
            return (key, *time);
        }
        let (reason, advice) = (kind.as_str(), kind.advice());
        if matches!(kind, DeadLetters | Failures) {
            tracing::info!(reason, subject, detail, advice, "Trax needs attention");
        } else {
            tracing::warn!(reason, subject, detail, advice, "Trax needs attention");
        }
        (key, Instant::now())
    };
    diagnosis.reasons.iter().map(log_one).collect()
}
