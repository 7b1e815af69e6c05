//! What the tests share.

mod caller;
mod limited;
mod proxy;
mod servers;
mod task;

pub(crate) use std::sync::Arc;
pub(crate) use std::time::Duration;

pub(crate) use parking_lot::Mutex;
pub(crate) use schemars::JsonSchema;
pub(crate) use serde::{Deserialize, Serialize};
pub(crate) use serde_json::json;
pub(crate) use trax_actors::*;
pub(crate) use trax_engine::*;
pub(crate) use trax_testing::{AssertFailed, Fixture, TestDatabase, eventually, on_every_store};

pub(crate) use self::caller::Caller;
pub(crate) use self::limited::{doze, limited};
pub(crate) use self::proxy::Proxy;
pub(crate) use self::servers::{PgBouncer, PrivateServer, postgres_tool};
pub(crate) use self::task::{Done, Hold, Stage, Task, TaskFailed, work};
pub(crate) use trax_testing::LogCapture;

/// Longer than any test, so that a test which passes did not wait for it.
pub(crate) const NEVER: Duration = Duration::from_secs(3600);

/// Implements `Train` for a type, named after it.
macro_rules! train {
    ($name:ident -> $output:ty = [$($junction:expr),*] $(, $options:expr)?) => {
        impl Train for $name {
            const NAME: &str = stringify!($name);
            type Output = $output;

            fn route() -> Route<Self> {
                chain![$($junction),*]
            }

            $(fn options() -> TrainOptions {
                $options
            })?
        }
    };
}
pub(crate) use train;

/// Knows [`Task`], saves parameters, retries at once, and never polls: a missed wake-up fails the test.
pub(crate) fn builder(database: impl Into<Database>, stage: &Arc<Stage>) -> TraxBuilder {
    Trax::builder()
        .database(database)
        .shared_service(Arc::clone(stage))
        .train::<Task>()
        .train::<Marker>()
        .effects(|effects| effects.save_parameters())
        .manifest_polling_interval(NEVER)
        .retries(|retries| retries.delay(Duration::ZERO))
        .workers(|workers| workers.worker_count(4).polling_interval(NEVER))
}

pub(crate) async fn start(database: &TestDatabase) -> (Trax, Arc<Stage>) {
    start_with(database, |builder| builder).await
}

pub(crate) async fn start_with(
    database: &TestDatabase,
    configure: impl FnOnce(TraxBuilder) -> TraxBuilder,
) -> (Trax, Arc<Stage>) {
    let stage = Arc::default();
    (configure(builder(database.url(), &stage)).start().await.unwrap(), stage)
}

/// For a test of one process that needs time to pass, or the queue to come to rest.
///
/// A fixture wakes the engine and holds a lease without end. So the tests of wake-ups, leases and
/// several processes use [`start`] and the waits below, which only read.
pub(crate) async fn fixture(
    database: TestDatabase,
    configure: impl FnOnce(TraxBuilder) -> TraxBuilder,
) -> (Fixture, Arc<Stage>) {
    let stage = Arc::default();
    let app = Fixture::of(configure(builder(database.url(), &stage))).on(database);
    (app.start().await.unwrap(), stage)
}

pub(crate) fn minutes(count: u64) -> Duration {
    Duration::from_secs(count * 60)
}

/// A job's executions, oldest first.
pub(crate) async fn attempts(trax: &Trax, job: JobId) -> Vec<Execution> {
    trax.executions(ExecutionFilter::new().job(job)).await.unwrap().into_iter().rev().collect()
}

/// Waits until the job has no unfinished attempt, and returns them all.
pub(crate) async fn finished(trax: &Trax, job: JobId) -> Vec<Execution> {
    let over =
        |attempts: &Vec<Execution>| attempts.last().is_some_and(|last| last.state.is_finished());
    eventually("the job to finish", async || Some(attempts(trax, job).await).filter(over)).await
}

pub(crate) async fn outcomes(trax: &Trax, job: JobId) -> Vec<TrainState> {
    finished(trax, job).await.iter().map(|execution| execution.state).collect()
}

pub(crate) async fn count(trax: &Trax, state: TrainState) -> u64 {
    trax.count_executions(ExecutionFilter::new().state(state)).await.unwrap()
}

pub(crate) async fn until_count(trax: &Trax, state: TrainState, expected: u64) {
    let what = format!("{expected} {state} executions");
    eventually(&what, async || (count(trax, state).await == expected).then_some(())).await;
}

pub(crate) async fn until(what: &str, check: impl Fn() -> bool) {
    eventually(what, async || check().then_some(())).await;
}

/// Waits until the node has been heard from for at least this long, by the database's clock.
pub(crate) async fn until_beating_for(trax: &Trax, span: Duration) {
    let last_beat =
        async || trax.nodes().await.unwrap().into_iter().find(|node| node.id == trax.node_id());
    let first = eventually("a heartbeat", last_beat).await.heartbeat_at;
    eventually("heartbeats", async || {
        last_beat().await.filter(|node| node.heartbeat_at > first + span)
    })
    .await;
}

/// Runs SQL from outside Trax, with `trax.` as each database spells it, and returns the first column as numbers.
pub(crate) async fn query(database: &TestDatabase, sql: &str) -> Vec<i64> {
    use sqlx::{AssertSqlSafe, Connection, Row};

    if database.is_postgres() {
        query_at(database.url(), sql).await
    } else {
        let mut connection =
            sqlx::SqliteConnection::connect(&format!("{}?mode=rwc", database.url())).await.unwrap();
        let rows = sqlx::raw_sql(AssertSqlSafe(sql.replace("trax.", "trax_")))
            .fetch_all(&mut connection)
            .await
            .unwrap();
        rows.iter().map(|row| row.get(0)).collect()
    }
}

/// The same on any PostgreSQL.
pub(crate) async fn query_at(url: &str, sql: &str) -> Vec<i64> {
    use sqlx::{AssertSqlSafe, Connection, Row};

    let mut connection = sqlx::PgConnection::connect(url).await.unwrap();
    let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut connection).await.unwrap();
    rows.iter().map(|row| row.get(0)).collect()
}

/// Makes a role that is no superuser and may create schemas in the database. It gives its name, and a URL that uses it.
pub(crate) async fn create_role(database: &TestDatabase, options: &str) -> (String, url::Url) {
    let mut url = url::Url::parse(database.url()).unwrap();
    let (name, place) = (format!("role_{}", fastrand::u64(..)), &url.path()[1..]);
    let create = format!(
        "CREATE ROLE {name} LOGIN PASSWORD 'first' {options}; GRANT CREATE ON DATABASE {place} TO {name}"
    );
    query(database, &create).await;
    url.set_username(&name).unwrap();
    url.set_password(Some("first")).unwrap();
    (name, url)
}

pub(crate) async fn assert_works(trax: &Trax) {
    let job = trax.queue(Task::new("works")).await.unwrap();
    assert_eq!(outcomes(trax, job.id).await, [TrainState::Completed]);
}

/// Beats several times a second.
pub(crate) fn lively(builder: TraxBuilder) -> TraxBuilder {
    builder.workers(|workers| workers.visibility_timeout(Duration::from_secs(3)))
}

pub(crate) async fn until_status(trax: &Trax, status: HealthStatus) -> Vec<HealthReason> {
    let diagnosis =
        async || Some(trax.diagnose().await).filter(|diagnosis| diagnosis.status() == status);
    eventually(status.as_str(), diagnosis).await.reasons
}

/// Starts with these manifests declared.
pub(crate) async fn start_declaring(
    database: &TestDatabase,
    declare: impl FnOnce(Manifests) -> Manifests,
) -> (Trax, Arc<Stage>) {
    start_with(database, |builder| builder.scheduler(declare)).await
}

/// A manifest's executions, oldest first.
pub(crate) async fn runs_of(trax: &Trax, id: &str) -> Vec<Execution> {
    let filter = ExecutionFilter::new()
        .manifest(trax.scheduler().manifest(id).await.unwrap().unwrap().id)
        .limit(1000);
    trax.executions(filter).await.unwrap().into_iter().rev().collect()
}

/// Waits until a manifest has at least this many finished executions, and returns all that it has.
pub(crate) async fn until_runs(trax: &Trax, id: &str, count: usize) -> Vec<Execution> {
    let enough =
        |runs: &Vec<Execution>| runs.iter().filter(|run| run.state.is_finished()).count() >= count;
    eventually(&format!("{count} runs of {id}"), async || {
        Some(runs_of(trax, id).await).filter(enough)
    })
    .await
}

/// Returns once the scheduler and the dispatcher have dealt with all that was due before the call.
/// Unlike [`Fixture::drain`], it does not wait for the jobs that are running.
pub(crate) async fn settle(trax: &Trax) {
    let id = format!("marker {}", JobId::generate());
    let marker = |manifests: Manifests| {
        manifests
            .schedule(&id, Marker, Schedule::once_after(Duration::ZERO))
            .then_include(format!("{id} child"), Marker)
    };
    trax.scheduler().declare(marker).await.unwrap();
    until_runs(trax, &format!("{id} child"), 1).await;
    for id in [format!("{id} child"), id] {
        trax.scheduler().delete(&id).await.unwrap();
    }
}

#[derive(Serialize, Deserialize, JsonSchema)]
pub(crate) struct Marker;

train!(Marker -> () = [], TrainOptions::new().exempt_from_global_limit());

/// Moves every manifest's times into the past, as if that long had gone by with no scheduler.
pub(crate) async fn pass_time(database: &TestDatabase, minutes: u64) {
    let span = if database.is_postgres() {
        format!("interval '{minutes} min'")
    } else {
        (minutes * 60_000_000).to_string()
    };
    let columns = ["anchor_at", "next_slot_at", "next_run_at", "look_at", "last_fired_at"];
    let changes = columns.map(|column| format!("{column} = {column} - {span}")).join(", ");
    query(database, &format!("UPDATE trax.manifest SET {changes}")).await;
}

/// What the patrol logs when it has had to help.
pub(crate) const PATROL_HELPED: &str = "the patrol has freed jobs";

/// Stops Trax, because a PostgreSQL session reports its counts when it ends, and says how many rows of the queue were read.
pub(crate) async fn queue_rows_read(database: &TestDatabase, trax: Trax) -> i64 {
    trax.shutdown().await.unwrap();
    let sessions = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'trax'";
    eventually("the sessions to end", async || {
        (query(database, sessions).await == [0]).then_some(())
    })
    .await;
    query(
        database,
        "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_user_tables WHERE relname = 'work_queue'",
    )
    .await[0]
}

/// For a slow transaction that starts just after another, which carries no wake-up.
pub(crate) async fn poll_often(trax: &Trax) {
    let often = Some(Duration::from_millis(50));
    trax.scheduler().update_settings(|settings| settings.polling_interval = often).await.unwrap();
}
