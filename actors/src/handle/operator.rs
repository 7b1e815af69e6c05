//! What the dashboard and the GraphQL API both do for an operator.

use std::collections::BTreeMap;
use std::time::Duration;

use trax_engine::__internal::train::RetryPolicy;
use trax_engine::{
    DeadLetterFilter, Error, Execution, ExecutionFilter, Job, Principal, QueueRequest, TrainState,
};

use super::Trax;

/// What came of a request to requeue a job.
#[doc(hidden)]
#[derive(Debug)]
pub enum Requeued {
    /// Its next attempt, or the job that does it again.
    As(Job),
    /// Why not, in words that follow "The job".
    Not(String),
}

/// What this process does where the cluster's settings and a train's options do not say.
#[doc(hidden)]
#[derive(Debug)]
pub struct OwnDefaults {
    pub polling_interval: Duration,
    pub manifest_polling_interval: Duration,
    pub timeout: Duration,
    pub retry: RetryPolicy,
    pub execution_retention: Option<Duration>,
    pub dead_letter_retention: Duration,
    /// The worker count of each pool that a registered train is in.
    pub pools: BTreeMap<String, usize>,
}

#[doc(hidden)]
impl Trax {
    /// Requeues a dead letter as the same job. Any other job is queued anew like its last attempt, at most once a day,
    /// and a completed one only if that attempt alone was chosen. The caller checks the right to the train.
    pub async fn __requeue(
        &self,
        chosen: &Execution,
        is_chosen_alone: bool,
        by: Option<&Principal>,
    ) -> Result<Requeued, Error> {
        let (job, letters) = (chosen.job_id, self.dead_letters().on_behalf_of(by));
        if let Some(letter) = letters.list(DeadLetterFilter::open().job(job)).await?.pop() {
            return letters.requeue(letter.id).await.map(Requeued::As);
        }
        let refuse = |why: &str| Ok(Requeued::Not(why.to_owned()));
        match self.executions(ExecutionFilter::new().job(job).limit(1)).await?.pop() {
            None => refuse("is no longer kept"),
            Some(last) if !last.state.is_finished() => refuse("is still in the queue"),
            Some(last)
                if last.state == TrainState::Completed
                    && !(is_chosen_alone && last.id == chosen.id) =>
            {
                refuse("has completed")
            }
            Some(last) if last.manifest_id.is_some() => {
                refuse("belongs to a manifest, so trigger that instead")
            }
            Some(last) => self.queue_anew(last).await,
        }
    }

    /// Whether this process saves the train's inputs. False for one that it does not know.
    pub fn __saves(&self, train: &str) -> bool {
        self.parts().registry.get(train).is_some_and(|train| self.parts().effects.saves(train))
    }

    /// Whether this process stores the logs of runs.
    pub async fn __stores_logs(&self) -> Result<bool, Error> {
        let everywhere = self.scheduler().settings().await?.effects.store_logs;
        Ok(everywhere.or(self.parts().effects.as_built().store_logs) == Some(true))
    }

    /// What the builder was told, or its defaults.
    pub fn __own_defaults(&self) -> Result<OwnDefaults, Error> {
        let own = self.parts().settings.as_built();
        let (execution_retention, dead_letter_retention) = own.retention.__periods();
        Ok(OwnDefaults {
            polling_interval: own.workers.polling_interval,
            manifest_polling_interval: own.manifest_polling_interval,
            timeout: own.defaults.timeout,
            retry: own.defaults.retries.resolve()?,
            execution_retention,
            dead_letter_retention,
            pools: self
                .parts()
                .registry
                .entries()
                .map(|train| (train.pool.clone(), own.workers.size_of(&train.pool)))
                .collect(),
        })
    }

    async fn queue_anew(&self, last: Execution) -> Result<Requeued, Error> {
        let Some(input) = self.parameters(last.id).await?.and_then(|saved| saved.input) else {
            return Ok(Requeued::Not("has no saved input".to_owned()));
        };
        let request = self
            .queue_by_name(&last.train, input)
            .priority(last.priority)
            .idempotency_key(format!("requeue:{}", last.job_id));
        let request = last.tags.into_iter().fold(request, QueueRequest::tag);
        Ok(match last.principal.into_iter().fold(request, QueueRequest::principal).await? {
            queued if queued.is_new => Requeued::As(queued),
            same => Requeued::Not(format!(
                "is already queued anew, or has its unique key taken, as #{}",
                same.execution_id
            )),
        })
    }
}
