//! A workflow that uses every form under a limit, and the account of what its steps have done.

use std::collections::HashSet;

use trax_engine::workflow::*;

use super::trains::{MAX_ATTEMPTS, Single, Work};
use crate::support::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(super) struct Saga {
    pub(super) work: Work,
    pub(super) children: Vec<Work>,
    /// How many levels of sagas it has below it.
    pub(super) depth: u8,
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(super) struct Go;

impl Signal for Go {
    const NAME: &str = "go";
}

impl Train for Saga {
    const NAME: &str = "saga";
    type Output = ();

    fn route() -> Route<Self> {
        chain![
            checkpoint(take).undo(give_back),
            sleep(async |saga: Self| Duration::from_millis(saga.work.millis)),
            parallel() => [
                [checkpoint(take).named("left").undo(give_back)],
                [checkpoint(take).named("right").undo(give_back)],
            ],
            signal::<Go>().within(Duration::from_millis(100)),
            when(async |go: Option<Go>| go.is_some()).named("goes") => [
                for_each(async |saga: Self| Vec::from_iter(saga.children.into_iter().map(Single))).named("jobs"),
            ],
            for_each(smaller).max_concurrent(1),
            finish,
        ]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().max_concurrent_per_key(1)
    }

    fn limit_key(&self) -> Option<String> {
        Some(self.work.key.clone())
    }
}

/// The idempotency keys of steps, with their jobs.
#[derive(Default)]
pub(super) struct Account {
    taken: Mutex<HashSet<(JobId, String)>>,
    returned: Mutex<HashSet<(JobId, String)>>,
}

impl Account {
    /// A job that completed holds just its three steps, and any other holds none.
    pub(super) async fn check(&self, trax: &Trax) {
        let (taken, returned) = (self.taken.lock().clone(), self.returned.lock().clone());
        for job in HashSet::<_>::from_iter(taken.iter().map(|(job, _)| *job)) {
            let attempts = attempts(trax, job).await;
            let held = taken.difference(&returned).filter(|(own, _)| *own == job).count();
            let is_completed = attempts.last().unwrap().state == TrainState::Completed;
            assert_eq!(held, if is_completed { 3 } else { 0 }, "{attempts:?}");
        }
    }
}

async fn take(saga: Saga, account: Service<Account>, context: Context) {
    account.taken.lock().insert((context.job_id(), context.idempotency_key()));
    tokio::time::sleep(Duration::from_millis(saga.work.millis / 3)).await;
}

async fn give_back(account: Service<Account>, context: Context) {
    account.returned.lock().insert((context.job_id(), context.undone_idempotency_key().unwrap()));
}

async fn smaller(saga: Saga) -> Vec<Saga> {
    let below = |work: &Work| {
        Some(Saga { work: work.clone(), depth: saga.depth.checked_sub(1)?, ..saga.clone() })
    };
    saga.children.iter().filter_map(below).collect()
}

async fn finish(saga: Saga, context: Context) -> Result<(), BoxError> {
    let fails = context.attempt() <= saga.work.fail_times.min(MAX_ATTEMPTS);
    if fails { Err("on request".into()) } else { Ok(()) }
}
