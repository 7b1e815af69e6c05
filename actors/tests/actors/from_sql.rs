//! The function `trax.enqueue`.

use TrainState::{Cancelled, Completed, Failed};
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use trax_engine::middleware::{Middleware, Queueing};

use crate::support::*;

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Invoice {
    customer: String,
    #[serde(default)]
    task: Task,
}

impl Train for Invoice {
    const NAME: &str = "invoice";
    type Output = Done;

    fn route() -> Route<Self> {
        chain![extract(|invoice: Self| invoice.task), work]
    }

    fn options() -> TrainOptions {
        TrainOptions::new()
            .priority(7)
            .retries(|retries| retries.max_attempts(2))
            .max_concurrent_per_key(1)
    }

    fn limit_key(&self) -> Option<String> {
        Some(self.customer.clone())
    }

    fn unique_key(&self) -> Option<String> {
        self.task.key.strip_prefix("only ").map(str::to_owned)
    }

    fn tags(&self) -> Vec<String> {
        vec![format!("customer:{}", self.customer)]
    }
}

async fn enqueue(url: &str, arguments: &str) -> Result<JobId, String> {
    let mut connection = PgConnection::connect(url).await.unwrap();
    let call = sqlx::query_scalar::<_, String>(AssertSqlSafe(format!(
        "SELECT trax.enqueue({arguments})::text"
    )));
    call.fetch_one(&mut connection)
        .await
        .map(|id| id.parse().unwrap())
        .map_err(|error| error.to_string())
}

fn invoice(customer: &str, task: Task) -> String {
    format!("'invoice', $${}$$", json!(Invoice { customer: customer.into(), task }))
}

async fn start_invoicing() -> (TestDatabase, Trax, Arc<Stage>) {
    let database = TestDatabase::postgres().await.unwrap();
    let (trax, stage) = start_with(&database, TraxBuilder::train::<Invoice>).await;
    (database, trax, stage)
}

#[tokio::test]
async fn a_job_gets_its_trains_options_keys_and_limits() {
    let (database, trax, stage) = start_invoicing().await;
    let queue =
        async |task, more| enqueue(database.url(), &(invoice("ada", task) + more)).await.unwrap();
    queue(Task::held("only first", Hold::Politely), "").await;
    stage.started("only first").await;
    let repeat = queue(Task::new("only first"), "").await;
    let failing = queue(Task::failing("second", 9), ", tags => ARRAY['it''s']").await;
    let later = queue(
        Task::new("later"),
        ", priority => 1, run_at => now() + interval '1 day', unique_key => 'k'",
    )
    .await;
    assert_eq!(outcomes(&trax, repeat).await, [Cancelled]);
    let is_checked = async || {
        attempts(&trax, later).await.pop().filter(|run| run.waiting_for == Some(Wait::Time))
    };
    assert_eq!(eventually("its check", is_checked).await.priority, 1);
    let other = Invoice { customer: "bob".into(), task: Task::default() };
    assert_eq!((trax.queue(other).unique("k").await.unwrap().id, stage.starts().len()), (later, 1));

    stage.release();
    let runs = finished(&trax, failing).await;
    assert_eq!(
        (runs.len(), runs[0].priority, runs[0].tags.join(" ")),
        (2, 7, "customer:ada it's".into())
    );
    assert_eq!(trax.count_executions(ExecutionFilter::new().tag("it's")).await.unwrap(), 2);
}

#[tokio::test]
async fn a_trigger_queues_if_and_only_if_its_transaction_commits() {
    let (database, trax, _) = start_invoicing().await;
    let trigger = "
        CREATE TABLE sale (customer text);
        CREATE FUNCTION bill() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM trax.enqueue('invoice', to_json(NEW)); RETURN NULL; END $$;
        CREATE TRIGGER bill AFTER INSERT ON sale FOR EACH ROW EXECUTE FUNCTION bill()";
    query(&database, trigger).await;
    query(&database, "BEGIN; INSERT INTO sale VALUES ('nobody'); ROLLBACK").await;
    query(&database, "INSERT INTO sale SELECT n::text FROM generate_series(1, 1200) AS n").await;
    until_count(&trax, Completed, 1200).await;
    assert_eq!(trax.count_executions(ExecutionFilter::new()).await.unwrap(), 1200);
}

#[tokio::test]
async fn a_role_needs_nothing_but_the_function() {
    let (database, trax, _) = start_invoicing().await;
    let ((role, url), call) = (create_role(&database, "").await, invoice("ada", Task::default()));
    query(&database, &format!("GRANT USAGE ON SCHEMA trax TO {role}")).await;
    assert!(enqueue(url.as_str(), &call).await.unwrap_err().contains("permission denied"));
    query(&database, &format!("GRANT EXECUTE ON FUNCTION trax.enqueue TO {role}")).await;
    let job = enqueue(url.as_str(), &format!("{call}, tags => '{{a}}'")).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Completed]);
}

#[tokio::test]
async fn an_input_that_does_not_fit_is_a_dead_letter_that_can_be_mended() {
    let (database, trax, _) = start_invoicing().await;
    for (input, words) in [
        (r#"'{"customer": "ada", "task": {"padding": "wide"}}'"#, "at `task.padding`"),
        ("NULL", "invalid input for train invoice"),
        (r#"'{"customer": ""}'"#, "limit key"),
        ("to_json(repeat('x', 2000000))", "over the limit of 1048576 bytes"),
    ] {
        let job = enqueue(database.url(), &format!("'invoice', {input}")).await.unwrap();
        assert_eq!(outcomes(&trax, job).await, [Failed]);
        let letter = trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap().remove(0);
        assert!(letter.reason.contains(words), "{}", letter.reason);
        trax.dead_letters().requeue_with(letter.id, json!({ "customer": "ada" })).await.unwrap();
        assert_eq!(outcomes(&trax, job).await, [Failed, Completed]);
    }
}

#[tokio::test]
async fn wrong_arguments_are_errors_of_the_call() {
    let (database, trax, _) = start_invoicing().await;
    for (arguments, words) in [
        ("NULL", "1 to 200 bytes"),
        ("'a', priority => 32", "from 0 to 31"),
        ("'a', run_at => 'infinity'", "100 years"),
        ("'a', unique_key => ''", "1 to 255 bytes"),
        ("'a', tags => ARRAY[NULL]", "a tag must"),
        ("'a', tags => ARRAY[E'a\\nb']", "a tag must"),
        ("'a', tags => array_fill('a'::text, ARRAY[33])", "32 tags"),
    ] {
        assert!(
            enqueue(database.url(), arguments).await.unwrap_err().contains(words),
            "{arguments}"
        );
    }
    assert_eq!(trax.queues().await.unwrap(), []);
}

#[tokio::test]
async fn neither_an_unknown_train_nor_a_locked_key_holds_up_other_jobs() {
    let (database, trax, _) = start_invoicing().await;
    let unknown = enqueue(database.url(), "'unknown'").await.unwrap();
    let mut tx = Caller::of(&database).await.begin().await;
    trax.queue(Invoice { customer: "ada".into(), task: Task::new("only one") })
        .tx(&mut tx)
        .await
        .unwrap();
    let [locked, free] = ["only one", "only other"].map(|key| invoice("bob", Task::new(key)));
    query(
        &database,
        &format!("DO $do$ BEGIN PERFORM trax.enqueue({locked}), trax.enqueue({free}); END $do$"),
    )
    .await;
    until_count(&trax, Completed, 1).await;
    tx.end(false).await;
    until_count(&trax, Completed, 2).await;
    assert!(trax.cancel(unknown).await.unwrap());
}

/// Refuses the first job that it sees, and never answers about a [`Marker`].
#[derive(Default)]
struct Moody(std::sync::atomic::AtomicBool);

impl Middleware for Moody {
    async fn before_queue(&self, job: &Queueing<'_>) -> Result<(), BoxError> {
        if job.train == Marker::NAME {
            std::future::pending::<()>().await;
        }
        if self.0.swap(true, std::sync::atomic::Ordering::SeqCst) {
            Ok(())
        } else {
            Err("not today".into())
        }
    }
}

#[tokio::test]
async fn a_refused_job_gets_its_trains_options_when_requeued_though_another_trains_check_hangs() {
    let database = TestDatabase::postgres().await.unwrap();
    let moody = |builder: TraxBuilder| builder.train::<Invoice>().middleware(Moody::default());
    let (trax, _) = start_with(&database, moody).await;
    let hanging = enqueue(database.url(), &format!("'{}'", Marker::NAME)).await.unwrap();
    let job = enqueue(database.url(), &invoice("ada", Task::default())).await.unwrap();
    assert_eq!(outcomes(&trax, job).await, [Failed]);

    let letter = trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap().remove(0);
    let requeued = trax.dead_letters().requeue(letter.id).await.unwrap();
    let last = finished(&trax, job).await.remove(1);
    assert_eq!((last.id, last.state, last.priority), (requeued.execution_id, Completed, 7));
    assert_eq!(last.tags, ["customer:ada"]);
    assert_eq!(attempts(&trax, hanging).await[0].state, TrainState::Pending);
}

#[tokio::test]
async fn jobs_keep_their_order_though_several_processes_check_them() {
    let (database, _trax, _) = start_invoicing().await;
    let _others = [
        start_with(&database, TraxBuilder::train::<Invoice>).await,
        start_with(&database, TraxBuilder::train::<Invoice>).await,
    ];
    let all = "
        SELECT count(trax.enqueue('invoice', json_build_object('customer', n::text), run_at => now() + interval '1 day'))
        FROM generate_series(1, 3000) AS n";
    query(&database, all).await;
    let left = "SELECT count(*) FROM trax.work_queue WHERE state = 'unchecked'";
    eventually("the checks", async || (query(&database, left).await == [0]).then_some(())).await;
    let customers =
        query(&database, "SELECT limit_key::bigint FROM trax.work_queue ORDER BY id").await;
    assert_eq!(customers, Vec::from_iter(1..=3000));
}
