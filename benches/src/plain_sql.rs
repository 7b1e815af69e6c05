//! The least that a queue with a history can do: two clients claim batches, read their inputs and
//! move them to a history table. It has no leases, retries or lookups, and runs no job.

use std::time::{Duration, Instant};

use anyhow::ensure;
use sqlx::{Connection, PgConnection};
use trax_testing::TestDatabase;

const TABLES: &str = "
    CREATE TABLE queue (
        id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
        created_at timestamptz NOT NULL DEFAULT now(),
        claimed_at timestamptz,
        priority   smallint NOT NULL DEFAULT 0,
        train      text NOT NULL,
        input      text NOT NULL
    );
    CREATE INDEX ON queue (priority DESC, id) WHERE claimed_at IS NULL;
    CREATE TABLE history (
        id bigint PRIMARY KEY, created_at timestamptz, started_at timestamptz, finished_at timestamptz,
        state text, train text, input text
    )";

const CLAIM: &str = "
    UPDATE queue SET claimed_at = now()
    WHERE id = ANY(ARRAY(
        SELECT id FROM queue WHERE claimed_at IS NULL ORDER BY priority DESC, id LIMIT 500 FOR UPDATE SKIP LOCKED))
    RETURNING id, train, input";

const FINISH: &str = "
    WITH done AS (DELETE FROM queue WHERE id = ANY($1) RETURNING *)
    INSERT INTO history SELECT id, created_at, claimed_at, now(), 'completed', train, input FROM done";

pub(crate) async fn drain(database: &TestDatabase, inputs: &[String]) -> anyhow::Result<Duration> {
    let mut setup = PgConnection::connect(database.url()).await?;
    sqlx::raw_sql(TABLES).execute(&mut setup).await?;
    sqlx::query("INSERT INTO queue (train, input) SELECT 'noop', unnest($1)")
        .bind(inputs)
        .execute(&mut setup)
        .await?;
    sqlx::raw_sql("CHECKPOINT").execute(&mut setup).await?;

    let started = Instant::now();
    tokio::try_join!(client(database.url()), client(database.url()))?;
    let elapsed = started.elapsed();

    let finished: i64 =
        sqlx::query_scalar("SELECT count(*) FROM history").fetch_one(&mut setup).await?;
    ensure!(usize::try_from(finished)? == inputs.len(), "only {finished} jobs finished");
    Ok(elapsed)
}

async fn client(url: &str) -> sqlx::Result<()> {
    let mut connection = PgConnection::connect(url).await?;
    // The same help that Trax gives the planner.
    sqlx::raw_sql("SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off")
        .execute(&mut connection)
        .await?;
    loop {
        let jobs: Vec<(i64, String, String)> =
            sqlx::query_as(CLAIM).fetch_all(&mut connection).await?;
        if jobs.is_empty() {
            return Ok(());
        }
        let ids: Vec<_> = jobs.iter().map(|job| job.0).collect();
        sqlx::query(FINISH).bind(ids).execute(&mut connection).await?;
    }
}
