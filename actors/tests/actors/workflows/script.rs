//! Junctions that note their calls, and do what the test has planned for each.

use std::collections::{HashMap, VecDeque};

use tokio::sync::watch;
pub(super) use trax_engine::TrainState::{Cancelled, Completed, Failed};
pub(super) use trax_engine::workflow::*;

pub(super) use self::Act::*;
pub(super) use crate::support::*;

pub(super) const DAY: Duration = Duration::from_secs(86_400);
pub(super) const NOW: Duration = Duration::ZERO;

#[derive(Clone, Copy, Debug)]
pub(super) enum Act {
    Succeed,
    Fail,
    FailForGood,
    Panic,
    /// Succeeds after [`Script::release`], whatever its token says.
    Linger,
    /// Fails when its token fires.
    Hang,
}

#[derive(Default)]
pub(super) struct Script {
    calls: watch::Sender<Vec<(&'static str, Context)>>,
    keys: Mutex<Vec<(&'static str, String)>>,
    plans: Mutex<HashMap<&'static str, VecDeque<Act>>>,
    released: watch::Sender<bool>,
}

impl Script {
    /// The next calls of the junction do this. Later ones succeed.
    pub(super) fn plan(&self, junction: &'static str, acts: impl IntoIterator<Item = Act>) {
        self.plans.lock().entry(junction).or_default().extend(acts);
    }

    pub(super) fn release(&self) {
        self.released.send_replace(true);
    }

    /// The junctions that have been called, as one line.
    pub(super) fn calls(&self) -> String {
        Vec::from_iter(self.calls.borrow().iter().map(|call| call.0)).join(" ")
    }

    pub(super) fn calls_by_job(&self) -> HashMap<JobId, Vec<&'static str>> {
        let mut calls = HashMap::<_, Vec<_>>::new();
        self.calls
            .borrow()
            .iter()
            .for_each(|(name, context)| calls.entry(context.job_id()).or_default().push(*name));
        calls
    }

    /// The idempotency key of each call of the junction.
    pub(super) fn keys(&self, junction: &str) -> Vec<String> {
        self.keys
            .lock()
            .iter()
            .filter(|call| call.0 == junction)
            .map(|call| call.1.clone())
            .collect()
    }

    /// Waits for this many calls of the junction, and gives their contexts.
    pub(super) async fn called(&self, junction: &str, times: usize) -> Vec<Context> {
        let of_junction = |calls: &Vec<(&str, Context)>| {
            Vec::from_iter(
                calls.iter().filter(|call| call.0 == junction).map(|call| call.1.clone()),
            )
        };
        let mut calls = self.calls.subscribe();
        let enough = calls.wait_for(|calls| of_junction(calls).len() >= times);
        match tokio::time::timeout(minutes(1), enough).await {
            Ok(calls) => of_junction(&calls.unwrap()),
            Err(_) => panic!("no {times} calls of {junction} among: {}", self.calls()),
        }
    }

    pub(super) async fn perform(
        &self,
        junction: &'static str,
        context: &Context,
    ) -> Result<(), BoxError> {
        self.keys.lock().push((junction, context.idempotency_key()));
        self.calls.send_modify(|calls| calls.push((junction, context.clone())));
        let act = self.plans.lock().get_mut(junction).and_then(VecDeque::pop_front);
        match act.unwrap_or(Succeed) {
            Succeed => Ok(()),
            Fail => Err(format!("{junction} failed").into()),
            FailForGood => Err(permanent(format!("{junction} failed")).into()),
            Panic => panic!("{junction} panicked"),
            Linger => {
                Ok(self.released.subscribe().wait_for(|released| *released).await.map(drop)?)
            }
            Hang => Ok(context.cancellable(std::future::pending()).await?),
        }
    }
}

macro_rules! junctions {
    ($($name:ident)*) => {$(
        pub(super) async fn $name(script: Service<Script>, context: Context) -> Result<(), BoxError> {
            script.perform(stringify!($name), &context).await
        }
    )*};
}

junctions!(first second third last reserve release charge refund ship yes no);

/// Defines trains that have no input.
macro_rules! flows {
    ($($name:ident $(as $train:literal)? -> $output:ty = [$($steps:tt)*] $(, $options:expr)?;)*) => {$(
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        struct $name;

        impl Train for $name {
            const NAME: &str = [$($train,)? stringify!($name)][0];
            type Output = $output;

            fn route() -> Route<Self> {
                chain![$($steps)*]
            }

            $(fn options() -> TrainOptions {
                $options
            })?
        }
    )*};
}
pub(super) use flows;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(super) struct Approval {
    pub(super) level: u32,
}

impl Signal for Approval {
    const NAME: &str = "approval";
}

/// Its JSON is `null`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub(super) struct Ping;

impl Signal for Ping {
    const NAME: &str = "ping";
}

pub(super) async fn level(approval: Approval) -> u32 {
    approval.level
}

pub(super) fn with_script(builder: TraxBuilder, script: &Arc<Script>) -> TraxBuilder {
    builder.shared_service(Arc::clone(script))
}

/// It never polls, so a lost wake-up fails the test.
pub(super) async fn start_flows(
    database: &TestDatabase,
    configure: impl FnOnce(TraxBuilder) -> TraxBuilder,
) -> (Trax, Arc<Script>) {
    let script = Arc::default();
    (start_with(database, |builder| configure(with_script(builder, &script))).await.0, script)
}

pub(super) async fn flow_fixture(
    database: TestDatabase,
    configure: impl FnOnce(TraxBuilder) -> TraxBuilder,
) -> (Fixture, Arc<Script>) {
    let script = Arc::default();
    (fixture(database, |builder| configure(with_script(builder, &script))).await.0, script)
}

pub(super) async fn until_waiting(trax: &Trax, job: JobId, wait: Wait) -> Suspension {
    let suspension = async || {
        attempts(trax, job).await.pop().filter(|run| run.waiting_for == Some(wait))?.suspension
    };
    eventually(&format!("the job to wait for {wait:?}"), suspension).await
}

pub(super) async fn output<T: Train>(trax: &Trax, job: JobId) -> T::Output {
    trax.job::<T>(job).output(minutes(2)).await.unwrap()
}

/// Waits until no table has anything left of any workflow.
pub(super) async fn until_forgotten(trax: &Trax) {
    let tables = ["workflow", "step", "mailbox", "fan_out", "child", "workflow_event"];
    let sum = tables.map(|table| format!("(SELECT count(*) FROM trax.{table})")).join(" + ");
    eventually("the workflows' rows to go", async || {
        (number(trax, format!("SELECT {sum} AS number")).await == 0).then_some(())
    })
    .await;
}

pub(super) async fn number(trax: &Trax, query: String) -> i64 {
    use trax_engine::__internal::store::{Workload, sql::sql};

    trax.__read(async move |store| {
        store.fetch(Workload::General, sql(query)).await?[0].take("number")
    })
    .await
    .unwrap()
}

pub(super) async fn only_dead_letter(trax: &Trax) -> DeadLetter {
    let mut letters = trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap();
    assert_eq!(letters.len(), 1, "{letters:?}");
    letters.remove(0)
}

/// Has the leader take this process for dead, while its runs go on.
pub(super) async fn lose_lease(database: &TestDatabase, trax: &Trax) {
    query(
        database,
        &format!("UPDATE trax.node SET ended_at = heartbeat_at WHERE id = {}", trax.node_id()),
    )
    .await;
}

/// Runs SQL from outside Trax, and gives the database's error.
pub(super) async fn try_sql(database: &TestDatabase, sql: String) -> Result<(), String> {
    use sqlx::{AssertSqlSafe, Connection};

    let result = if database.is_postgres() {
        let mut connection = sqlx::PgConnection::connect(database.url()).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut connection).await.map(drop)
    } else {
        let mut connection = sqlx::SqliteConnection::connect(database.url()).await.unwrap();
        sqlx::raw_sql(AssertSqlSafe(sql.replace("trax.", "trax_")))
            .execute(&mut connection)
            .await
            .map(drop)
    };
    result.map_err(|error| error.to_string())
}
