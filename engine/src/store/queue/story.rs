//! What has happened within a job's attempts: its snoozes, and the steps of a workflow.

use chrono::{DateTime, Utc};
use serde::Deserialize;

use crate::error::StoreError;
use crate::model::ids::{ExecutionId, JobId};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};
use crate::store::driver::value::variant;

const MAX_EVENTS: usize = 1000;
const TOLD: &str = "kind IN ('value', 'arm', 'wait', 'started', 'undone')";
/// The start of a step's value.
const EXCERPT: &str = "substr(s.value, 1, 2000)";

/// An insert for a snooze's move. The first ten and the last ten of a junction are kept, so that a job may snooze for ever.
pub(crate) const SNOOZES: &str = "
    INSERT INTO trax.story (execution, kind, name, position, happened_at, due_at)
    SELECT execution, 'snooze', junction || '/' || CASE WHEN snoozes <= 10 THEN snoozes ELSE 11 + snoozes % 10 END, snoozes, now(), now() + delay
    FROM ended WHERE true
    ON CONFLICT (execution, kind, name) DO UPDATE
    SET position = excluded.position, happened_at = excluded.happened_at, due_at = excluded.due_at";

/// The kinds of [`StoryEvent`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Happening {
    /// A step has stored its value. For a wait, that is its end.
    Value,
    /// A choice has taken an arm. The name is `choice/index`.
    Arm,
    /// The job has come to a wait. The value says which sort.
    Wait,
    /// A step that has an undo was about to be called.
    Started,
    /// A step was undone. The value is the undo's name.
    Undone,
    /// A junction has snoozed.
    Snooze,
}

/// One thing that has happened to a job.
#[derive(Clone, Debug)]
pub struct StoryEvent {
    /// The attempt that it is filed under. `None` for a step that the job still goes by.
    pub execution: Option<ExecutionId>,
    /// What happened.
    pub kind: Happening,
    /// The step or the junction.
    pub name: String,
    /// Its turn among the job's steps, or a snooze's number.
    pub position: i64,
    /// When it was stored.
    pub at: DateTime<Utc>,
    /// When a wait or a snooze was to end.
    pub until: Option<DateTime<Utc>>,
    /// Its first 2,000 characters.
    pub value: Option<String>,
    /// Who sent the signal that ended a wait. It is empty if nobody is known, and `None` if no signal came.
    pub sender: Option<String>,
}

impl dyn Store {
    /// The events of these attempts of a job, oldest first. Steps that the job still goes by have their values whether or
    /// not its train's are saved, so those are left out unless `shows_kept`.
    pub async fn story(
        &self,
        job: JobId,
        attempts: &[ExecutionId],
        shows_kept: bool,
    ) -> Result<Vec<StoryEvent>, StoreError> {
        let statement = sql(format!("
            SELECT * FROM (
                SELECT execution, kind, name, position, happened_at, due_at, value, sender FROM trax.story WHERE execution = ANY($2)
                UNION ALL SELECT NULL, kind, name, position, stored_at, due_at, CASE WHEN kind <> 'value' OR $3 THEN {EXCERPT} END, sender
                FROM trax.step AS s WHERE job = $1 AND {TOLD}) AS e
            ORDER BY happened_at DESC, position DESC LIMIT $4"));
        let statement = statement
            .bind(job)
            .bind_all(attempts.iter().copied())
            .bind(shows_kept)
            .bind(MAX_EVENTS);
        Ok(self
            .fetch_as(Workload::Lookup, statement, event)
            .await?
            .into_iter()
            .flatten()
            .rev()
            .collect())
    }

    /// How many jobs are asleep at each step, by train and step. It reads every workflow.
    pub async fn waits(&self) -> Result<Vec<(String, String, u64)>, StoreError> {
        let statement = sql(
            "SELECT train, name, count(*) AS count FROM trax.workflow WHERE awaits <> 'code' GROUP BY train, name",
        );
        self.fetch_as(Workload::General, statement, |row| {
            Ok((row.take("train")?, row.take("name")?, row.take("count")?))
        })
        .await
    }
}

/// Copies the steps of these jobs, which are about to be deleted, to the last attempt that each has finished. Values are
/// kept only where that attempt's input was, and so never for a sensitive train.
pub(crate) async fn keep_steps(tx: &mut Session, jobs: &[JobId]) -> Result<(), StoreError> {
    let statement = sql(format!("
        INSERT INTO trax.story (execution, kind, name, position, happened_at, due_at, value, sender)
        SELECT m.id, kind, name, position, stored_at, due_at, CASE WHEN kind <> 'value' OR m.input IS NOT NULL THEN {EXCERPT} END, sender
        FROM {{given}} AS o CROSS JOIN trax.metadata AS m CROSS JOIN trax.step AS s
        WHERE m.id = (SELECT max(id + 0) FROM trax.metadata WHERE external_id = o.job) AND s.job = o.job AND {TOLD}
        ON CONFLICT DO NOTHING"));
    if jobs.is_empty() {
        Ok(())
    } else {
        tx.execute(statement.given(Rows::of(jobs).column("job", |job| *job))).await
    }
}

/// `None` for a kind that only a later version knows.
fn event(row: &mut Row) -> Result<Option<StoryEvent>, StoreError> {
    let Some(kind) = variant(&row.take::<String>("kind")?) else { return Ok(None) };
    let mut name: String = row.take("name")?;
    if kind == Happening::Snooze {
        name.truncate(name.rfind('/').unwrap_or(name.len()));
    }
    Ok(Some(StoryEvent {
        execution: row.take("execution")?,
        kind,
        name,
        position: row.take("position")?,
        at: row.take("happened_at")?,
        until: row.take("due_at")?,
        value: row.take("value")?,
        sender: row.take("sender")?,
    }))
}
