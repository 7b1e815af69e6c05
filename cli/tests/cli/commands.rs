use sqlx::{AssertSqlSafe, Connection};
use trax_actors::Trax;
use trax_engine::{Route, Train, chain};
use trax_testing::{TestDatabase, on_every_store};

use crate::support::*;

on_every_store!(shared: status_shows_a_migrated_database, status_gives_the_reasons_of_one_schema, the_printed_sql_is_as_good_as_migrating);

#[derive(Clone, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
struct Invoice;

impl Train for Invoice {
    const NAME: &str = "invoice";
    type Output = ();

    fn route() -> Route<Self> {
        chain![]
    }
}

fn run(arguments: &[&str]) -> Result<String, String> {
    trax(tempdir().unwrap().path(), arguments)
}

#[test]
fn cron_prints_utc_through_a_change_of_clocks() {
    let times = run(&[
        "cron",
        "0 9 * * *",
        "--tz",
        "Europe/Berlin",
        "--after",
        "2030-03-30T00:00:00+01:00",
        "--count",
        "2",
    ]);
    assert_eq!(times.unwrap(), "2030-03-30T08:00:00Z\n2030-03-31T07:00:00Z\n");
    assert_eq!(run(&["cron", "* * * * *"]).unwrap().lines().count(), 5);
    for (arguments, words) in [
        (&["cron", "0 0 31 2 *"][..], "can never fire"),
        (&["cron", "often"], "often"),
        (&["cron", "* * * * *", "--tz", "Mars/Olympus"], "Mars/Olympus"),
        (&["cron", "* * * * *", "--after", "noon"], "--after"),
        (&["cron", "* * * * *", "--count", "1001"], "1000"),
    ] {
        assert_contains(&run(arguments).unwrap_err(), words);
    }
}

#[test]
fn cron_takes_zones_and_times_as_people_type_them() {
    let first = |zone, after| {
        run(&["cron", "0 9 * * *", "--tz", zone, "--after", after, "--count", "1"]).unwrap()
    };
    assert_eq!(first("utc", "2026-01-01"), "2026-01-01T09:00:00Z\n");
    assert_eq!(first("europe/berlin", "2026-01-01T08:00Z"), "2026-01-02T08:00:00Z\n");
}

#[test]
fn cron_warns_of_a_step_that_is_larger_than_its_field() {
    let warning = |expression| warnings(Path::new("."), &["cron", expression]);
    assert_contains(&warning("*/90 * * * *"), "the step 90 is larger than the minute field");
    assert_contains(&warning("0 0 0/36 * * *"), "use `Every`");
    assert_eq!(warning("*/60 */24 * * *"), "");
}

#[test]
fn every_command_has_an_example() {
    for command in ["new", "generate", "migrate", "status", "cron"] {
        assert_contains(
            run(&[command, "--help"]).unwrap().split("Example").nth(1).unwrap(),
            &format!("trax {command}"),
        );
    }
}

#[test]
fn a_wrong_database_is_named_without_its_password_and_is_not_created() {
    let folder = tempdir().unwrap();
    assert_contains(
        &trax(folder.path(), &["status", "--database-url", "sqlite://typo.db"]).unwrap_err(),
        "typo.db",
    );
    assert!(files(folder.path()).is_empty());
    assert!(
        !run(&["migrate", "--database-url", "mysql://user:hush@host/db"])
            .unwrap_err()
            .contains("hush")
    );
    assert_contains(&run(&["migrate"]).unwrap_err(), "--database-url");
}

async fn status_gives_the_reasons_of_one_schema(database: TestDatabase) {
    let ask =
        |command, schema| run(&[command, "--database-url", database.url(), "--schema", schema]);
    ask("migrate", "shop").unwrap();
    ask("status", "trax").unwrap_err();
    assert_contains(&ask("migrate", "Shop; --").unwrap_err(), "start with a letter");

    let builder = Trax::builder().database(database.url()).schema("shop").without_migrations();
    let trax = builder.without_workers().train::<Invoice>().start().await.unwrap();
    trax.queue(Invoice).await.unwrap();
    let degraded =
        async || ask("status", "shop").ok().filter(|status| status.starts_with("Degraded"));
    let status = trax_testing::eventually("the grace to pass", degraded).await;
    assert_contains(
        &status,
        "- train invoice: it has jobs that are due, and no worker. Start a worker",
    );
}

async fn status_shows_a_migrated_database(database: TestDatabase) {
    let ask = |command| run(&[command, "--database-url", database.url()]);
    ask("status").unwrap_err();
    ask("migrate").unwrap();
    ask("migrate").unwrap();
    assert_contains(&ask("status").unwrap(), "The queue is empty.\n\nNo process is live.");

    let builder = Trax::builder().database(database.url()).without_migrations().without_workers();
    let trax = builder.train::<Invoice>().start().await.unwrap();
    trax.queue_many([Invoice, Invoice]).await.unwrap();
    let status = ask("status").unwrap().split_whitespace().collect::<Vec<_>>().join(" ");
    for words in ["Healthy. Open dead letters: 0.", "invoice 0 2 0 ", " no worker ", " 0 yes "] {
        assert_contains(&status, words);
    }
}

async fn the_printed_sql_is_as_good_as_migrating(database: TestDatabase) {
    let print = |more: &[&str]| {
        run(&[&["migrate", "--sql", "--database-url", database.url()], more].concat()).unwrap()
    };
    let script = sqlx::raw_sql(AssertSqlSafe(print(&[])));
    if database.is_postgres() {
        script
            .execute(&mut sqlx::PgConnection::connect(database.url()).await.unwrap())
            .await
            .unwrap();
    } else {
        let url = format!("{}?mode=rwc", database.url());
        script.execute(&mut sqlx::SqliteConnection::connect(&url).await.unwrap()).await.unwrap();
    }
    run(&["status", "--database-url", database.url()]).unwrap();
    let later = print(&["--after", "4"]);
    assert!(later.contains("VALUES (5, ") && !later.contains("VALUES (4, "), "{later}");
}
