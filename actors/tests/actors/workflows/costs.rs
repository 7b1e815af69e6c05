//! What stored steps and sleeping jobs cost the database.

use super::script::*;

async fn kilobyte() -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(1024).collect()
}

/// Ten checkpoints, and with a section ten times as many.
struct Ten;

macro_rules! ten {
    ($step:expr) => {
        ten!($step; "0" "1" "2" "3" "4" "5" "6" "7" "8" "9")
    };
    ($step:expr; $($name:literal)*) => {
        chain![$($step.named($name)),*]
    };
}

impl Section for Ten {
    const NAME: &str = "ten";
    type Input = ();
    type Output = ();
    type Waits = NeverWaits;

    fn route() -> Route<Self> {
        ten!(checkpoint(kilobyte))
    }
}

#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Hundred;

impl Train for Hundred {
    const NAME: &str = "hundred";
    type Output = ();

    fn route() -> Route<Self> {
        ten!(section(Ten))
    }
}

flows! {
    JustTen -> () = [section(Ten)];
    Sleeper -> () = [signal::<Ping>().within(DAY)];
}

/// The log belongs to the whole server, so the test has one of its own.
#[tokio::test]
async fn the_log_that_checkpoints_write_grows_with_their_number() {
    let (server, script) = (PrivateServer::start(&[]), Arc::default());
    let trax = with_script(builder(&server.url, &Arc::default()), &script)
        .train::<JustTen>()
        .train::<Hundred>()
        .start()
        .await
        .unwrap();
    let position = async || {
        query_at(&server.url, "SELECT CAST(pg_current_wal_insert_lsn() - '0/0' AS bigint)").await[0]
    };
    let written_by = async |train: &str| {
        let before = position().await;
        assert_eq!(
            outcomes(&trax, trax.queue_by_name(train, json!(null)).await.unwrap().id).await,
            [Completed]
        );
        until_forgotten(&trax).await;
        position().await - before
    };
    written_by("hundred").await;
    let (few, many) = (written_by("JustTen").await, written_by("hundred").await);
    assert!(many <= 15 * few, "{few} bytes for 10, and {many} for 100");
}

#[tokio::test]
async fn a_signal_reads_no_more_beside_ten_times_the_sleeping_jobs() {
    let mut rows_read = Vec::new();
    for sleepers in [300, 3000] {
        let database = TestDatabase::postgres().await.unwrap();
        let (trax, _) = start_flows(&database, TraxBuilder::train::<Sleeper>).await;
        let jobs = trax.queue_many(vec![Sleeper; sleepers]).await.unwrap();
        let asleep = "SELECT count(wake_at) - (SELECT count(*) FROM trax.workflow_event) AS number FROM trax.workflow";
        eventually("all to sleep", async || {
            (number(&trax, asleep.into()).await == sleepers as i64).then_some(())
        })
        .await;
        let before = workflow_rows_read(&database, trax).await;

        // It does not lead, so it does not patrol, which reads every row in time.
        query(
            &database,
            "UPDATE trax.node SET ended_at = NULL, heartbeat_at = now() + interval '1 day'",
        )
        .await;
        let (trax, _) = start_flows(&database, TraxBuilder::train::<Sleeper>).await;
        for job in &jobs[..20] {
            trax.signal(job.id, Ping).await.unwrap();
            output::<Sleeper>(&trax, job.id).await;
        }
        assert_eq!(trax.check_workflows().await.unwrap(), []);
        rows_read.push(workflow_rows_read(&database, trax).await - before);
    }
    assert!(rows_read[1] < 2 * rows_read[0] + 200, "{rows_read:?}");
}

async fn workflow_rows_read(database: &TestDatabase, trax: Trax) -> i64 {
    let others = "SELECT CAST(sum(seq_tup_read + idx_tup_fetch) AS bigint) FROM pg_stat_user_tables
        WHERE relname IN ('workflow', 'step', 'mailbox', 'workflow_event')";
    queue_rows_read(database, trax).await + query(database, others).await[0]
}
