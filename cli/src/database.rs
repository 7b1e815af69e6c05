//! `trax migrate` and `trax status`.

use anyhow::{Context, anyhow};
use chrono::Utc;
use sqlx::sqlite::SqliteConnectOptions;
use trax_engine::__internal::store::OpenOptions;
use trax_engine::{Database, Diagnosis, Health, Node, QueueStatus};
use trax_migrations::SchemaName;

#[derive(clap::Args)]
pub(crate) struct Migrate {
    /// postgres://… or sqlite://…
    #[arg(
        long,
        value_name = "URL",
        env = "DATABASE_URL",
        hide_env_values = true,
        required_unless_present = "sql"
    )]
    database_url: Option<String>,
    /// Print the SQL instead, without connecting. It is for PostgreSQL unless the URL is SQLite's
    #[arg(long)]
    sql: bool,
    /// Print only the migrations after this one
    #[arg(long, value_name = "N", requires = "sql")]
    after: Option<u16>,
    /// Print SQL that does not stop a busy PostgreSQL queue. It is not one transaction: run it with psql
    #[arg(long, requires = "sql")]
    concurrently: bool,
    /// The schema of the tables, or what their names start with on SQLite
    #[arg(long, value_name = "NAME", default_value_t)]
    schema: SchemaName,
}

#[derive(clap::Args)]
pub(crate) struct Status {
    /// postgres://… or sqlite://…
    #[arg(long, value_name = "URL", env = "DATABASE_URL", hide_env_values = true)]
    database_url: String,
    /// The schema of the tables, or what their names start with on SQLite
    #[arg(long, value_name = "NAME", default_value_t)]
    schema: SchemaName,
}

impl Migrate {
    pub(crate) async fn run(self) -> anyhow::Result<String> {
        let (url, after) = (self.database_url.unwrap_or_default(), self.after.unwrap_or(0).into());
        if self.sql {
            let script = match (is_sqlite(&url), self.concurrently) {
                (true, _) => trax_migrations::sqlite::script_in,
                (false, false) => trax_migrations::postgres::script_in,
                (false, true) => trax_migrations::postgres::concurrent_script,
            };
            return Ok(script(after, &self.schema));
        }
        let options = OpenOptions { migrate: true, schema: self.schema, max_connections: None };
        Database::from(url).open_with(&options).await.map_err(alone)?.close().await;
        Ok("The database is up to date.\n".to_owned())
    }
}

impl Status {
    pub(crate) async fn run(self) -> anyhow::Result<String> {
        // Given a URL, Trax would create a missing SQLite file.
        let database = match self.database_url {
            url if is_sqlite(&url) => {
                url.trim().parse::<SqliteConnectOptions>().context("invalid database URL")?.into()
            }
            url => Database::from(url),
        };
        let options = OpenOptions { migrate: false, schema: self.schema, max_connections: None };
        let store = database.open_with(&options).await.map_err(alone)?;
        let read = tokio::try_join!(
            store.health(),
            store.health_reasons(None),
            store.queues(),
            store.nodes()
        );
        store.close().await;
        let (health, reasons, queues, nodes) = read.map_err(alone)?;
        Ok([summary(health, &Diagnosis::new(reasons)), queue_table(&queues), node_table(&nodes)]
            .join("\n"))
    }
}

fn is_sqlite(url: &str) -> bool {
    url.trim_start().starts_with("sqlite:")
}

/// Keeps only an error's own text, because the engine's errors already quote their sources.
fn alone(error: impl std::error::Error) -> anyhow::Error {
    anyhow!("{error}")
}

fn summary(health: Health, diagnosis: &Diagnosis) -> String {
    let reasons: String = diagnosis.reasons.iter().map(|reason| format!("- {reason}\n")).collect();
    format!(
        "{}. Open dead letters: {}. Failures in the last hour: {}.\n{reasons}",
        diagnosis.status().as_str(),
        health.open_dead_letters,
        health.failed_last_hour
    )
}

fn queue_table(queues: &[QueueStatus]) -> String {
    let row = |queue: &QueueStatus| {
        let note = match queue {
            QueueStatus { is_paused: true, .. } => "paused",
            QueueStatus { is_remote: true, .. } => "remote",
            QueueStatus { worker_nodes: 0, .. } => "no worker",
            _ => "",
        };
        let [waiting, ready, running] =
            [queue.waiting, queue.ready, queue.in_progress].map(|count| count.to_string());
        let oldest =
            queue.oldest_ready.map_or("-".to_owned(), |age| format!("{} s", age.as_secs()));
        [queue.train.clone(), waiting, ready, running, oldest, note.to_owned()]
    };
    table(
        ["TRAIN", "WAITING", "READY", "RUNNING", "OLDEST", ""],
        queues.iter().map(row),
        "The queue is empty.",
    )
}

fn node_table(nodes: &[Node]) -> String {
    let row = |node: &Node| {
        [
            node.host.instance_id.clone(),
            node.worker_count.to_string(),
            if node.is_scheduler { "yes" } else { "no" }.to_owned(),
            format!("{} s ago", (Utc::now() - node.heartbeat_at).num_seconds().max(0)),
        ]
    };
    table(
        ["PROCESS", "WORKERS", "SCHEDULER", "HEARTBEAT"],
        nodes.iter().map(row),
        "No process is live.",
    )
}

fn table<const N: usize>(
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    if_empty: &str,
) -> String {
    let rows: Vec<_> = [head.map(str::to_owned)].into_iter().chain(rows).collect();
    if rows.len() == 1 {
        return format!("{if_empty}\n");
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells: Vec<_> =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        cells.join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}
