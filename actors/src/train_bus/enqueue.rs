//! Stores checked jobs and signals, and wakes whoever should take them.

use std::sync::Arc;

use trax_engine::__internal::job::{NewJob, Submission};
use trax_engine::__internal::request::{CallerConnection, Receipt, SignalOrder};
use trax_engine::__internal::store::{Store, Wakeup};
use trax_engine::__internal::train::{Accepted, Registry};
use trax_engine::workflow::Sent;
use trax_engine::{Error, ExecutionId, Job, ManifestId};

use super::job_writer::JobWriter;
use super::key_turns::KeyTurns;
use crate::event_bus::EventSender;
use crate::node::current_settings::CurrentSettings;
use crate::node::wakeups::Wakeups;
use crate::remote::runners::RemoteRunners;

/// Dormant children to queue.
pub(super) struct Activate {
    /// The run that asks, and its manifest.
    pub(super) parent: (ManifestId, ExecutionId),
    pub(super) train: &'static str,
    /// Their external ids and checked inputs.
    pub(super) children: Vec<(String, Accepted)>,
}

/// A signal, and the trains that this process knows to take it.
pub(super) struct SendSignal {
    pub(super) order: SignalOrder,
    pub(super) takers: Vec<&'static str>,
}

pub(crate) struct Enqueuer {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) writer: Arc<JobWriter>,
    pub(crate) key_turns: KeyTurns,
    pub(crate) wakeups: Arc<Wakeups>,
    pub(crate) events: Arc<EventSender>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) runners: Arc<RemoteRunners>,
    pub(crate) settings: Arc<CurrentSettings>,
}

impl Enqueuer {
    pub(super) async fn enqueue(&self, submission: Submission) -> Result<Receipt, Error> {
        let of_batch = submission.batch.as_ref().map(|batch| batch.train);
        let Some(train) = of_batch.or(submission.jobs.first().map(|job| job.train)) else {
            return Ok(Receipt::default());
        };
        let wakeups = self.wakeups_for(&submission);
        let receipt = if submission.is_plain() {
            self.insert_plain(submission.jobs).await?
        } else {
            self.key_turns.submit(&self.store, &submission).await?
        };
        self.events.publish_queued(train, &receipt.jobs).await;
        wakeups.iter().for_each(|wakeup| self.wakeups.send(*wakeup));
        Ok(receipt)
    }

    /// The jobs exist once the caller's transaction commits.
    pub(super) async fn enqueue_on(
        &self,
        connection: CallerConnection<'_>,
        submission: Submission,
    ) -> Result<Receipt, Error> {
        let wakeups = self.wakeups.for_transaction(self.wakeups_for(&submission));
        self.store.submit_for_caller(connection, &submission, wakeups).await
    }

    pub(super) async fn activate(&self, request: Activate) -> Result<Vec<Option<Job>>, Error> {
        let Activate { parent, train, children } = request;
        let jobs = self.store.activate(parent, train, &children).await?;
        for ((manifest, _), _) in children.iter().zip(&jobs).filter(|(_, job)| job.is_none()) {
            tracing::warn!(
                manifest,
                "not activated: it is already active, has an open dead letter or is disabled"
            );
        }
        self.wakeups.send(Wakeup::Waiting);
        Ok(jobs)
    }

    pub(super) async fn signal(
        &self,
        SendSignal { order, takers }: SendSignal,
    ) -> Result<Sent, Error> {
        let delivered = self.store.send_signal(&order, &takers).await?;
        let wakeups: &[_] = if delivered.has_woken {
            &[Wakeup::Ready, Wakeup::Waiting]
        } else {
            &[Wakeup::Workflow]
        };
        wakeups.iter().for_each(|wakeup| self.wakeups.send(*wakeup));
        Ok(delivered.sent)
    }

    /// The signal arrives once the caller's transaction commits.
    pub(super) async fn signal_on(
        &self,
        connection: CallerConnection<'_>,
        order: &SignalOrder,
        takers: &[&str],
    ) -> Result<Sent, Error> {
        self.store.send_signal_for_caller(connection, order, takers, &[Wakeup::Workflow]).await
    }

    /// These share a statement with the jobs of other callers.
    async fn insert_plain(&self, jobs: Vec<NewJob>) -> Result<Receipt, Error> {
        let ids: Vec<_> = jobs.iter().map(|job| job.id).collect();
        let executions = self.writer.insert(jobs).await?;
        let jobs = ids.into_iter().zip(executions).map(|(id, execution)| Job::new(id, execution));
        Ok(Receipt { jobs: jobs.collect(), batch: None })
    }

    /// The dispatcher is woken too, unless the jobs are sure to be ready at once. Only the database knows for the rest.
    fn wakeups_for(&self, submission: &Submission) -> &'static [Wakeup] {
        let is_free = |job: &NewJob| {
            job.due.is_now()
                && !self.runners.take(job.train)
                && self.registry.get(job.train).is_some_and(|train| train.limits.is_empty())
        };
        if submission.is_plain()
            && submission.jobs.first().is_some_and(is_free)
            && !self.settings.has_global_limit()
        {
            &[Wakeup::Ready]
        } else {
            &[Wakeup::Waiting, Wakeup::Ready]
        }
    }
}
