//! How many connections a process takes, and what it does when the server has no more.

use TrainState::Completed;
use futures_util::future::join_all;

use crate::support::*;

limited!(Pair as "pair": max_concurrent_per_key(2));

/// Uses every kind of connection at once, and gives the number of jobs.
async fn keep_busy(trax: &Trax, name: usize) -> u64 {
    let caller = async |number: u32| {
        for round in 0..4 {
            let key = format!("{name} {number} {round}");
            trax.queue(Task::new(&key)).await.unwrap();
            trax.queue(Pair(Task::new(&key))).unique(&key).await.unwrap();
            trax.queue_batch([Task::new(&key)]).await.unwrap();
            trax.run(Task::new(&key)).await.unwrap();
            trax.executions(ExecutionFilter::new()).await.unwrap();
        }
    };
    join_all((0..20).map(caller)).await.len() as u64 * 16
}

async fn start_at(url: &url::Url, configure: impl FnOnce(TraxBuilder) -> TraxBuilder) -> Trax {
    configure(builder(url.as_str(), &Arc::default()).train::<Pair>()).start().await.unwrap()
}

async fn held_by(database: &TestDatabase, role: &str) -> i64 {
    query(database, &format!("SELECT count(*) FROM pg_stat_activity WHERE usename = '{role}'"))
        .await[0]
}

/// The most connections that the role is seen to have during `work`.
async fn peak_during<T>(
    database: &TestDatabase,
    role: &str,
    work: impl Future<Output = T>,
) -> (i64, T) {
    let mut peak = 0;
    let watch = async {
        loop {
            peak = peak.max(held_by(database, role).await);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    let result = tokio::select! {
        result = work => result,
        () = watch => unreachable!(),
    };
    (peak, result)
}

#[tokio::test]
async fn three_busy_processes_share_a_limit_of_18_with_no_setting() {
    let (database, log) =
        (TestDatabase::postgres().await.unwrap(), LogCapture::start_for("trax", Level::WARN));
    let (_, url) = create_role(&database, "CONNECTION LIMIT 18").await;
    let (first, second) =
        (start_at(&url, |builder| builder).await, start_at(&url, |builder| builder).await);
    let third = async {
        let trax = start_at(&url, |builder| builder).await;
        (keep_busy(&trax, 3).await, trax)
    };
    let (one, two, (three, _third)) =
        tokio::join!(keep_busy(&first, 1), keep_busy(&second, 2), third);
    until_count(&first, Completed, one + two + three).await;
    assert_eq!(log.at_level(Level::WARN).len(), 0, "{log:?}");
}

#[tokio::test]
async fn a_cap_of_three_is_kept_and_is_enough() {
    let database = TestDatabase::postgres().await.unwrap();
    let (role, url) = create_role(&database, "").await;
    let trax = start_at(&url, |builder| builder.max_connections(3)).await;
    let (peak, jobs) = peak_during(&database, &role, keep_busy(&trax, 0)).await;
    until_count(&trax, Completed, jobs).await;
    settle(&trax).await;
    assert_eq!(peak, 3);
    let refusal =
        Trax::builder().database(url.as_str()).max_connections(2).start().await.unwrap_err();
    assert_eq!(refusal.to_string(), "invalid max_connections: it must be at least 3");
}

#[tokio::test]
async fn at_the_servers_limit_callers_wait_and_the_heartbeat_goes_first() {
    let database = TestDatabase::postgres().await.unwrap();
    let (role, url) = create_role(&database, "CONNECTION LIMIT 4").await;
    let trax = start_at(&url, |builder| lively(builder).max_connections(20)).await;
    let node = trax.node_id();
    let take_the_heartbeats = async {
        eventually("the limit", async || (held_by(&database, &role).await == 4).then_some(()))
            .await;
        query(&database, &format!("ALTER ROLE {role} CONNECTION LIMIT 1")).await;
        let end = format!(
            "SELECT count(pg_terminate_backend(pid)) FROM pg_stat_activity WHERE usename = '{role}' AND query LIKE '%beats + 1%'"
        );
        eventually("a beat", async || (query(&database, &end).await == [1]).then_some(())).await;
        until_beating_for(&trax, Duration::from_secs(1)).await;
    };
    let (jobs, ()) = tokio::join!(keep_busy(&trax, 0), take_the_heartbeats);
    until_count(&trax, Completed, jobs).await;
    assert_eq!(trax.node_id(), node);
}

#[tokio::test]
async fn an_idle_process_goes_back_to_four() {
    let database = TestDatabase::postgres().await.unwrap();
    let (role, url) = create_role(&database, "").await;
    let trax = start_at(&url, |builder| builder).await;
    let (peak, _) = peak_during(&database, &role, keep_busy(&trax, 0)).await;
    assert!((5..=20).contains(&peak), "{peak}");
    eventually("four connections", async || (held_by(&database, &role).await <= 4).then_some(()))
        .await;
}

#[tokio::test]
async fn a_process_that_starts_at_a_full_server_waits_for_a_place() {
    let (database, log) =
        (TestDatabase::postgres().await.unwrap(), LogCapture::start_for("trax", Level::DEBUG));
    let (role, url) = create_role(&database, "CONNECTION LIMIT 0").await;
    let make_room = async {
        until("a refusal", || !log.lines_with("waiting for the database").is_empty()).await;
        query(&database, &format!("ALTER ROLE {role} CONNECTION LIMIT 9")).await;
    };
    assert_works(&tokio::join!(start_at(&url, |builder| builder), make_room).0).await;
}
