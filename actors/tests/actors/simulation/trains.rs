//! The trains of the simulation, and the versions of the code that its nodes run.

use std::collections::HashMap;

use super::ledger::Ledger;
use crate::support::*;

/// The loosest limits that any version declares, or any step sets.
pub(super) const GLOBAL_LIMIT: u32 = 8;
pub(super) const GROUP_LIMIT: u32 = 2;
pub(super) const TRAIN_LIMIT: u32 = 4;
pub(super) const KEY_LIMIT: u32 = 2;
pub(super) const RATE: u32 = 6;
pub(super) const RATE_PERIOD: Duration = Duration::from_millis(300);
pub(super) const MAX_ATTEMPTS: u32 = 2;

/// What a job of any train does.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub(super) struct Work {
    pub(super) key: String,
    /// Its place in its key's strict order, if the step knows that.
    pub(super) place: Option<u32>,
    /// A unique key that no debounce uses, so that its jobs never overlap.
    pub(super) unique: Option<String>,
    pub(super) group: Option<String>,
    pub(super) millis: u64,
    pub(super) fail_times: u32,
    pub(super) snoozes: u32,
    pub(super) child: Option<Child>,
}

/// How a job waits for a child that it queues.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(super) enum Child {
    BySnoozing,
    ByOutput,
}

#[derive(Default)]
pub(super) struct Snoozes(Mutex<HashMap<JobId, u32>>);

macro_rules! trains {
    ($($name:ident as $train:literal: $($option:ident($($argument:expr),*)).*;)*) => {$(
        #[derive(Clone, Serialize, Deserialize, JsonSchema)]
        pub(super) struct $name(pub(super) Work);

        impl Train for $name {
            const NAME: &str = $train;
            type Output = ();

            fn route() -> Route<Self> {
                chain![extract(|own: Self| own.0), extract(|_: Self| $train), checkpoint(queue_child), perform]
            }

            fn options() -> TrainOptions {
                TrainOptions::new()$(.$option($($argument),*))*
            }

            fn limit_key(&self) -> Option<String> {
                Some(self.0.key.clone())
            }
        }
    )*};
}

trains! {
    Plain as "plain":;
    StrictPlain as "plain": max_concurrent_per_key(1).promote_after(Duration::from_millis(50));
    Keyed as "keyed": max_concurrent(TRAIN_LIMIT).max_concurrent_per_key(KEY_LIMIT);
    StrictKeyed as "keyed": max_concurrent(3).max_concurrent_per_key(1).keys_take_turns();
    Single as "single": max_concurrent_per_key(1).exempt_from_global_limit();
    Ordered as "ordered": ordered_per_key().promote_after(Duration::from_millis(200));
    Rated as "rated": rate_limit(RATE, RATE_PERIOD).rate_limit_per_key(2, RATE_PERIOD / 3);
    Exempt as "exempt": exempt_from_global_limit().keys_take_turns();
    Rare as "rare":;
}

pub(super) const TRAINS: [&str; 7] =
    ["plain", "keyed", "single", "ordered", "rated", "exempt", "rare"];

async fn queue_child(work: Work, context: Context) -> Result<Option<JobId>, Error> {
    let child = Work { key: context.job_id().to_string(), ..Work::default() };
    Ok(match work.child {
        None => None,
        Some(Child::BySnoozing) => Some(context.queue(Plain(child)).await?.id),
        Some(Child::ByOutput) => context
            .cancellable(context.queue(Exempt(child)).awaitable().await?.output(NEVER))
            .await?
            .map(|()| None)?,
    })
}

async fn perform(
    work: Work,
    train: &'static str,
    child: Option<JobId>,
    ledger: Service<Ledger>,
    snoozes: Service<Snoozes>,
    context: Context,
) -> Result<(), BoxError> {
    let _visit = ledger.enter(train, &work, &context);
    if let Some(batch) = context
        .batch()
        .filter(|batch| batch.completed + batch.failed + batch.cancelled != batch.total)
    {
        ledger.note_fault(format!("a follow-up ran beside {batch:?}"));
    }
    // It ignores its token, so a cancelled job takes a while to stop.
    tokio::time::sleep(Duration::from_millis(work.millis)).await;
    let passes =
        *snoozes.0.lock().entry(context.job_id()).and_modify(|count| *count += 1).or_default();
    if passes < work.snoozes || child.is_some_and(|child| !ledger.has_started(child)) {
        return Err(snooze(Duration::ZERO).into());
    }
    if context.attempt() <= work.fail_times { Err("on request".into()) } else { Ok(()) }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Version {
    pub(super) is_strict: bool,
    pub(super) knows_rare: bool,
}

impl Version {
    pub(super) const FULL: Self = Self { is_strict: false, knows_rare: true };

    pub(super) fn builder(
        self,
        url: &str,
        ledger: &Arc<Ledger>,
        snoozes: &Arc<Snoozes>,
    ) -> TraxBuilder {
        let builder = Trax::builder()
            .database(url)
            .shared_service(Arc::clone(ledger))
            .shared_service(Arc::clone(snoozes))
            .train::<Single>()
            .train::<Ordered>()
            .train::<Rated>()
            .train::<Exempt>()
            .retries(|retries| retries.max_attempts(MAX_ATTEMPTS).delay(Duration::from_millis(5)))
            .workers(|workers| {
                workers
                    .worker_count(3)
                    .polling_interval(Duration::from_millis(250))
                    .shutdown_timeout(Duration::from_millis(20))
            });
        let builder = if self.knows_rare { builder.train::<Rare>() } else { builder };
        if self.is_strict {
            builder.train::<StrictPlain>().train::<StrictKeyed>()
        } else {
            builder.train::<Plain>().train::<Keyed>()
        }
    }
}
