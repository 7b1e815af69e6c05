use crate::support::*;

on_every_store!(a_provider_commits_on_success_only, providers_see_the_whole_run);
on_every_store!(shared: a_sql_provider_commits_with_the_record_or_not_at_all);

/// Tracks its entries, and then fails if the last is "fail".
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
struct Book(Vec<String>);

struct Entry(String);

async fn track_entries(book: Book, context: Context) -> anyhow::Result<()> {
    book.0.iter().try_for_each(|entry| context.track(Entry(entry.clone())))?;
    anyhow::ensure!(book.0.last().is_none_or(|last| last != "fail"), "the books do not balance");
    Ok(())
}

train!(Book -> () = [track_entries]);

fn book(entries: &[&str]) -> Book {
    Book(entries.iter().map(|entry| entry.to_string()).collect())
}

#[derive(Clone, Default)]
struct Index(Arc<Mutex<Vec<String>>>);

impl EffectProvider for Index {
    type Item = Entry;

    async fn commit(&self, entries: Vec<Entry>, _: &Context) -> Result<(), BoxError> {
        let line = entries.into_iter().map(|entry| entry.0).collect::<Vec<_>>().join(" ");
        if line == "refuse" {
            return Err(TaskFailed(line).into());
        }
        self.0.lock().push(line);
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Audit(Arc<Mutex<Vec<String>>>);

impl EffectProvider for Audit {
    type Item = Entry;

    async fn commit(&self, _: Vec<Entry>, context: &Context) -> Result<(), BoxError> {
        let Book(input) = context.input().ok_or("no input")?;
        self.0.lock().push(format!("commit {input:?} {:?}", context.tags()));
        Ok(())
    }
}

impl OutcomeProvider for Audit {
    async fn save(&self, record: &Execution, event: &Event) -> Result<(), BoxError> {
        let (input, junction) = (
            event.input().map(|Book(input)| input),
            record.failure.as_ref().and_then(|failure| failure.junction.clone()),
        );
        self.0.lock().push(format!("{} {} {input:?} {junction:?}", record.state, record.priority));
        Ok(())
    }
}

async fn providers_see_the_whole_run(database: TestDatabase) {
    let audit = Audit::default();
    let (app, _) = fixture(database, |builder| {
        builder
            .train::<Book>()
            .effects(|effects| effects.provider(audit.clone()).outcome_provider(audit.clone()))
    })
    .await;
    app.queue(book(&["a"])).priority(7).tag("order:1").await.unwrap();
    app.drain().await.unwrap();
    app.run(book(&["fail"])).await.unwrap_err();
    app.cancel(app.queue(book(&["b"])).delay(NEVER).await.unwrap().id).await.unwrap();
    until("every outcome", || audit.0.lock().len() == 4).await;
    assert_eq!(
        *audit.0.lock(),
        [
            r#"commit ["a"] ["order:1"]"#,
            r#"completed 7 Some(["a"]) None"#,
            r#"failed 0 Some(["fail"]) Some("track_entries")"#,
            "cancelled 0 None None"
        ]
    );
}

async fn a_provider_commits_on_success_only(database: TestDatabase) {
    let index = Index::default();
    let (trax, _) = start_with(&database, |builder| {
        builder.train::<Book>().effects(|effects| effects.provider(index.clone()))
    })
    .await;
    trax.run(book(&["a", "b"])).await.unwrap();
    trax.run(book(&[])).await.unwrap();
    trax.run(book(&["c", "fail"])).await.unwrap_err();
    let refused = trax.run(book(&["refuse"])).await.unwrap_err();
    assert!(
        refused.failure().unwrap().kind == FailureKind::Effect
            && refused.downcast_ref::<TaskFailed>().is_some()
    );
    assert_eq!(*index.0.lock(), ["a b"]);

    let (without, _) = start_with(&database, TraxBuilder::train::<Book>).await;
    assert!(
        without
            .run(book(&["a"]))
            .await
            .unwrap_err()
            .to_string()
            .contains("no effect provider takes Entry")
    );
}

struct Bookkeeper;

const ENTRY_TABLE: &str = "CREATE TABLE entry (name text PRIMARY KEY, execution bigint)";

macro_rules! bookkeeper {
    ($database:ty, $connection:ty) => {
        impl SqlEffectProvider<$database> for Bookkeeper {
            type Item = Entry;

            /// It commits a transaction of its own for each entry, which must not commit Trax's.
            async fn commit(
                &self,
                entries: &[Entry],
                connection: &mut $connection,
                context: &Context,
            ) -> Result<(), BoxError> {
                for Entry(name) in entries {
                    assert_ne!(name, "panic");
                    if name == "swallow" {
                        let _ = sqlx::query("SELECT 1 / 0").execute(&mut *connection).await;
                        return Ok(());
                    }
                    let mut tx = sqlx::Connection::begin(&mut *connection).await?;
                    let insert = sqlx::query("INSERT INTO entry VALUES ($1, $2)");
                    insert
                        .bind(name)
                        .bind(i64::from(context.execution_id()))
                        .execute(&mut *tx)
                        .await?;
                    tx.commit().await?;
                }
                Ok(())
            }
        }
    };
}

bookkeeper!(sqlx::Postgres, sqlx::PgConnection);
bookkeeper!(sqlx::Sqlite, sqlx::SqliteConnection);

fn bookkeeping(builder: TraxBuilder, postgres: bool) -> TraxBuilder {
    builder.train::<Book>().effects(|effects| match postgres {
        true => effects.sql_provider::<sqlx::Postgres, _>(Bookkeeper),
        false => effects.sql_provider::<sqlx::Sqlite, _>(Bookkeeper),
    })
}

async fn a_sql_provider_commits_with_the_record_or_not_at_all(database: TestDatabase) {
    query(&database, ENTRY_TABLE).await;
    let (trax, _) =
        start_with(&database, |builder| bookkeeping(builder, database.is_postgres())).await;
    let good = trax.queue(book(&["a", "b"])).await.unwrap();
    assert_eq!(outcomes(&trax, good.id).await, [TrainState::Completed]);

    let mut bad = vec![
        (["c", "fail"], FailureKind::Error),
        (["d", "a"], FailureKind::Effect),
        (["e", "panic"], FailureKind::Panic),
    ];
    if database.is_postgres() {
        bad.push((["f", "swallow"], FailureKind::Effect));
    }
    for (entries, kind) in bad {
        let all = finished(&trax, trax.queue(book(&entries)).await.unwrap().id).await;
        assert_eq!(
            all.iter().map(|attempt| attempt.failure.as_ref().unwrap().kind).collect::<Vec<_>>(),
            [kind; 3]
        );
    }
    assert_eq!(
        query(&database, "SELECT execution FROM entry").await,
        [i64::from(good.execution_id); 2]
    );

    let mismatched = bookkeeping(Trax::builder().database(database.url()), !database.is_postgres())
        .start()
        .await;
    let expected = "invalid effect provider Bookkeeper: it is written for another kind of database";
    assert_eq!(mismatched.unwrap_err().to_string(), expected);
}

#[tokio::test]
async fn a_sql_provider_writes_once_whichever_reply_is_lost() {
    let database = TestDatabase::postgres().await.unwrap();
    query(&database, ENTRY_TABLE).await;
    let proxy = Proxy::start(database.url()).await;
    let trax = bookkeeping(Trax::builder().database(&proxy.url), true).start().await.unwrap();
    trax.run(book(&["warm-up"])).await.unwrap();
    for reply in ["RELEASE\0", "COMMIT\0"] {
        proxy.lose_reply_with(reply);
        trax.run(book(&[reply.trim_end_matches('\0')])).await.unwrap();
        assert!(proxy.has_lost_reply());
    }
    assert_eq!(query(&database, "SELECT count(*) FROM entry").await, [3]);
    assert_eq!(count(&trax, TrainState::Completed).await, 3);
}
