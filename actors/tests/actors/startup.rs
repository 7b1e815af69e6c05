use futures_util::future::join_all;

use crate::support::*;

on_every_store!(shared:
    ten_starts_on_an_empty_database_migrate_it_once,
    migrations_can_be_switched_off,
    a_newer_migration_is_tolerated_only_if_it_is_additive,
);

async fn refusal(builder: TraxBuilder) -> String {
    let error = builder.start().await.unwrap_err();
    assert!(!format!("{error} {error:?}").contains("hunter2"), "{error:?}");
    error.to_string()
}

fn in_memory() -> TraxBuilder {
    Trax::builder().database(Database::in_memory())
}

#[tokio::test]
async fn a_missing_service_or_a_shared_name_stops_the_start() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Impostor;
    impl Train for Impostor {
        const NAME: &str = "task";
        type Output = ();

        fn route() -> Route<Self> {
            chain![]
        }
    }

    let missing =
        "junction work of train task needs Service<Stage>, which was not added with `.service(…)`";
    assert_eq!(refusal(in_memory().train::<Task>()).await, missing);
    let with_task = || in_memory().service(Stage::default()).train::<Task>();
    let clash = refusal(with_task().train::<Impostor>()).await;
    assert!(
        clash.starts_with("two trains are named \"task\": actors::support::task::Task and")
            && clash.ends_with("Impostor")
    );
    with_task().train::<Task>().start().await.unwrap();
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused_by_name() {
    #[derive(Serialize, Deserialize, JsonSchema)]
    struct Hasty;
    train!(Hasty -> () = [], TrainOptions::new().timeout(Duration::ZERO));

    let cases = [
        (Trax::builder(), "invalid database: none was given"),
        (in_memory().workers(|workers| workers.worker_count(0)), "invalid worker_count"),
        (
            in_memory().workers(|workers| workers.polling_interval(Duration::ZERO)),
            "invalid polling_interval",
        ),
        (
            in_memory().workers(|workers| workers.visibility_timeout(Duration::MAX)),
            "invalid visibility_timeout",
        ),
        (in_memory().retries(|retries| retries.max_attempts(0)), "invalid max_attempts"),
        (in_memory().retries(|retries| retries.multiplier(f64::NAN)), "invalid multiplier"),
        (in_memory().max_direct_runs(0), "invalid max_direct_runs"),
        (in_memory().max_input_bytes(0), "invalid max_input_bytes"),
        (in_memory().train::<Hasty>(), "invalid timeout of train Hasty"),
    ];
    for (builder, expected) in cases {
        let message = refusal(builder).await;
        assert!(message.starts_with(expected), "{message}");
    }
}

#[tokio::test]
async fn a_bad_url_is_refused_without_its_password() {
    let urls = [
        "",
        "mysql://app:hunter2@127.0.0.1/db",
        "app:hunter2@127.0.0.1/db",
        "postgres://app:hunter2@127.0.0.1:port/db",
        "postgres://app:hunter2@127.0.0.1/db?sslmode=perhaps",
        "postgres://127.0.0.1:1/hunter2@127.0.0.1/db",
        "postgres://127.0.0.1:1#hunter2@127.0.0.1/db",
        "postgres://127.0.0.1:1?hunter2@127.0.0.1/db",
        "postgres://app:p@127.0.0.1?hunter2@127.0.0.1/db",
        "postgres://127.0.0.1:1/db?sslpassword=hunter2",
        "sqlite://",
        "sqlite://trax.db?password=hunter2",
    ];
    for url in urls {
        let builder = Trax::builder().database(url);
        assert!(!format!("{builder:?}").contains("hunter2"));
        assert!(refusal(builder).await.starts_with("invalid database URL: "), "{url}");
    }
}

#[tokio::test]
async fn an_unreachable_database_is_named_without_its_password() {
    let database = TestDatabase::postgres().await.unwrap();
    let proxy = Proxy::start(database.url()).await;
    let mut url = url::Url::parse(&proxy.url).unwrap();
    url.set_username("nobody").unwrap();
    url.set_password(Some("hunter2")).unwrap();
    let place = format!(
        "cannot connect to PostgreSQL database {} at 127.0.0.1:{}: ",
        &url.path()[1..],
        url.port().unwrap()
    );
    for down in [false, true] {
        proxy.set_down(down);
        assert!(refusal(Trax::builder().database(url.as_str())).await.starts_with(&place));
    }

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("notes.txt"),
        "this is not a database, but it is long enough to be tried",
    )
    .unwrap();
    for name in ["missing/trax.db", "notes.txt"] {
        let path = folder.path().join(name);
        let message =
            refusal(Trax::builder().database(format!("sqlite://{}", path.display()))).await;
        assert!(
            message.starts_with(&format!("cannot connect to SQLite database {}", path.display())),
            "{message}"
        );
    }
}

#[tokio::test]
async fn a_url_read_from_a_file_may_have_a_byte_order_mark_and_a_line_ending() {
    Trax::builder().database("\u{feff}sqlite::memory:\r\n").start().await.unwrap();
}

#[test]
fn it_starts_under_tokio_and_under_actix() {
    let exercise = async || {
        let trax = builder(Database::in_memory(), &Arc::default()).start().await.unwrap();
        assert_eq!(trax.bus().send(Run(Task::new("a"))).await.unwrap().unwrap().key, "a");
        trax.shutdown().await.unwrap();
    };
    tokio::runtime::Runtime::new().unwrap().block_on(exercise());
    actix::System::new().block_on(exercise());
}

async fn ten_starts_on_an_empty_database_migrate_it_once(database: TestDatabase) {
    let nodes = join_all((0..10).map(|_| start(&database))).await;
    assert_eq!(nodes[0].0.nodes().await.unwrap().len(), 10);
    assert_eq!(
        query(&database, "SELECT count(*) FROM trax.migration WHERE version = 1").await,
        [1]
    );
}

async fn migrations_can_be_switched_off(database: TestDatabase) {
    let unmigrated = || Trax::builder().database(database.url()).without_migrations();
    assert!(refusal(unmigrated()).await.starts_with("the database lacks migration 1 (queue)"));
    start(&database).await;
    unmigrated().start().await.unwrap();
}

async fn a_newer_migration_is_tolerated_only_if_it_is_additive(database: TestDatabase) {
    start(&database).await;
    let record = "INSERT INTO trax.migration (version, name, additive, checksum) VALUES";
    query(&database, &format!("ALTER TABLE trax.work_queue ADD COLUMN colour text; {record} (900, 'colours', true, '')")).await;
    let (trax, _) = start(&database).await;
    assert_eq!(
        outcomes(&trax, trax.queue(Task::new("a")).await.unwrap().id).await,
        [TrainState::Completed]
    );

    query(&database, &format!("{record} (901, 'rewrite', false, '')")).await;
    let expected = "the database has migration 901 (rewrite), which needs a newer version of Trax";
    assert_eq!(refusal(Trax::builder().database(database.url())).await, expected);
}
