//! Reads and resolves dead letters.

use serde_json::Value;

use crate::error::{Error, StoreError};
use crate::job::JobExtras;
use crate::model::ids::{DeadLetterId, Job};
use crate::model::text::bounded;
use crate::records::dead_letter::{DeadLetter, DeadLetterFilter, DeadLetterStatus};
use crate::records::page_size;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, Statement, containing, sql};
use crate::store::queue::finish::Detail;
use crate::store::workflows::reruns;
use crate::train::entry::Accepted;

const PAGE: &str = "
    SELECT d.*, (SELECT failure_detail FROM trax.metadata WHERE id = d.metadata_id) AS failure_detail
    FROM (
        SELECT id, external_id, metadata_id, manifest_id, train, attempt, reason, status, created_at, resolved_at,
            resolution_note, resolved_by, retry_metadata_id, memo
        FROM trax.dead_letter WHERE {filter} ORDER BY id DESC LIMIT $1 OFFSET $2) AS d
    ORDER BY id DESC";

const WITH_TAG: &str = "external_id = ANY(ARRAY(
    SELECT (SELECT external_id FROM trax.metadata WHERE id = t.execution AND state = 'failed') FROM trax.tag AS t WHERE t.tag = ?))";

impl dyn Store {
    /// One page of the dead letters that match, newest first.
    pub async fn dead_letters(&self, filter: &DeadLetterFilter) -> Result<Vec<DeadLetter>, Error> {
        let statement =
            filtered(sql(PAGE).bind(page_size(filter.limit)?).bind(filter.skip), filter);
        Ok(self.fetch_as(Workload::General, statement, dead_letter).await?)
    }

    /// One dead letter, open or resolved. `None` if it never existed or has been deleted.
    pub async fn dead_letter(&self, id: DeadLetterId) -> Result<Option<DeadLetter>, StoreError> {
        Ok(self
            .fetch_as(
                Workload::General,
                sql(PAGE).bind(1).bind(0).filter("id = ?", Some(id)),
                dead_letter,
            )
            .await?
            .pop())
    }

    /// How many dead letters match, ignoring the filter's `skip` and `limit`.
    pub async fn count_dead_letters(&self, filter: &DeadLetterFilter) -> Result<u64, StoreError> {
        self.count(filtered(
            sql("SELECT count(*) AS count FROM trax.dead_letter WHERE {filter}"),
            filter,
        ))
        .await
    }

    /// The job's input, which a dead letter keeps even for a sensitive train. `None` if it is gone or is not JSON.
    pub async fn dead_letter_input(&self, id: DeadLetterId) -> Result<Option<Value>, StoreError> {
        let statement = sql("SELECT input FROM trax.dead_letter WHERE id = $1").bind(id);
        Ok(self
            .fetch_as(Workload::General, statement, |row| row.take_json("input"))
            .await?
            .pop()
            .flatten())
    }

    /// The ids of the oldest open dead letters, up to and including `last`.
    pub async fn open_dead_letters(
        &self,
        last: DeadLetterId,
        limit: usize,
    ) -> Result<Vec<DeadLetterId>, StoreError> {
        let statement = sql(
            "SELECT id FROM trax.dead_letter WHERE status = 'awaiting_intervention' AND id <= $1 ORDER BY id LIMIT $2",
        );
        self.fetch_as(Workload::General, statement.bind(last).bind(limit), |row| row.take("id"))
            .await
    }

    /// Queues the jobs of these dead letters again, skipping any that is already resolved. Each job gets a fresh budget
    /// of attempts, and `input` in place of its own if that is given.
    pub async fn requeue(
        &self,
        ids: &[DeadLetterId],
        by: Option<&str>,
        input: Option<&Accepted>,
    ) -> Result<Vec<Job>, StoreError> {
        let mut tx = self.begin(Workload::General).await?;
        let ids: Vec<DeadLetterId> = tx
            .fetch_as(resolve(ids, DeadLetterStatus::Retried, None, by), |row| row.take("id"))
            .await?;
        // A job that was refused as it came from SQL has yet to get its train's options and keys.
        let insert = sql(r#"
            INSERT INTO trax.work_queue (external_id, created_at, run_at, parent_id, manifest_id, attempt,
                max_attempts, priority, is_exempt, state, train, principal, input, limit_key, checkpoints, memo, group_id, timeout)
            SELECT external_id, now(), now(), parent_id, manifest_id, attempt + 1,
                max_attempts, priority, is_exempt, CASE WHEN strpos(memo, '"request":{') > 0 THEN 'unchecked' ELSE 'waiting' END,
                train, principal, coalesce($2, input),
                CASE WHEN $2 IS NULL THEN limit_key ELSE $3 END, checkpoints, memo,
                (SELECT group_id FROM trax.manifest WHERE id = d.manifest_id),
                (SELECT timeout FROM trax.manifest WHERE id = d.manifest_id)
            FROM trax.dead_letter AS d WHERE id = ANY($1) ORDER BY id
            RETURNING external_id, id"#);
        let insert = insert
            .bind_all(ids.iter().copied())
            .bind(input.map(|input| input.json.as_str()))
            .bind(input.and_then(|input| input.limit_key.as_deref()));
        let job = |row: &mut Row| Ok(Job::new(row.take("external_id")?, row.take("id")?));
        let jobs = tx.fetch_as(insert, job).await?;
        reruns::prepare(&mut tx, &Vec::from_iter(jobs.iter().map(|job| job.id))).await?;
        let link = sql("
            UPDATE trax.dead_letter AS d SET retry_metadata_id = o.execution, checkpoints = NULL
            FROM {given} AS o WHERE d.id = ANY($1) AND d.external_id = o.job");
        let rows =
            Rows::of(&jobs).column("job", |job| job.id).column("execution", |job| job.execution_id);
        tx.execute(link.bind_all(ids).given(rows)).await?;
        tx.commit().await?;
        Ok(jobs)
    }

    /// Closes these dead letters without a retry, and returns how many were still open.
    pub async fn acknowledge(
        &self,
        ids: &[DeadLetterId],
        note: &str,
        by: Option<&str>,
    ) -> Result<usize, StoreError> {
        let mut tx = self.begin(Workload::General).await?;
        let ids: Vec<DeadLetterId> = tx
            .fetch_as(resolve(ids, DeadLetterStatus::Acknowledged, Some(note), by), |row| {
                row.take("id")
            })
            .await?;
        let unblock = sql("
            INSERT INTO trax.manifest_event (manifest_id, is_success, happened_at)
            SELECT manifest_id, false, now() FROM trax.dead_letter WHERE id = ANY($1) AND manifest_id IS NOT NULL");
        tx.execute(unblock.bind_all(ids.iter().copied())).await?;
        let forget = sql("
            INSERT INTO trax.workflow_event (job, outcome, is_spent) SELECT external_id, 'failed', true FROM trax.dead_letter AS d
            WHERE id = ANY($1) AND EXISTS (SELECT 1 FROM trax.workflow WHERE job = d.external_id)");
        tx.execute(forget.bind_all(ids.iter().copied())).await?;
        tx.commit().await?;
        Ok(ids.len())
    }
}

/// Marks the open dead letters as resolved. It locks them in order of id, so that two operators with overlapping
/// selections cannot deadlock.
fn resolve<'a>(
    ids: &[DeadLetterId],
    status: DeadLetterStatus,
    note: Option<&'a str>,
    by: Option<&'a str>,
) -> Statement<'a> {
    let statement = sql("
        UPDATE trax.dead_letter SET status = $2, resolved_at = now(), resolution_note = $3, resolved_by = $4,
            checkpoints = CASE WHEN $2 = 'retried' THEN checkpoints END
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.dead_letter WHERE id = ANY($1) AND status = 'awaiting_intervention'
            ORDER BY id FOR UPDATE))
        RETURNING id");
    statement
        .bind_all(ids.iter().copied())
        .bind(status.as_str())
        .bind(note)
        .bind(by.map(|id| bounded(id, 1000)))
}

fn filtered<'a>(statement: Statement<'a>, filter: &'a DeadLetterFilter) -> Statement<'a> {
    statement
        .filter("status = ?", filter.status.map(DeadLetterStatus::as_str))
        .filter("train = ?", filter.train.as_ref().map(|name| bounded(name, 1000)))
        .filter("external_id = ?", filter.job)
        .filter("manifest_id = ?", filter.manifest)
        .filter(
            r"lower(reason) LIKE lower(?) ESCAPE '\'",
            filter.reason_text.as_deref().map(containing),
        )
        .filter(WITH_TAG, filter.tag.as_ref().map(|tag| bounded(tag, 1000)))
        .filter("id < ?", filter.before)
}

fn dead_letter(row: &mut Row) -> Result<DeadLetter, StoreError> {
    Ok(DeadLetter {
        id: row.take("id")?,
        job_id: row.take("external_id")?,
        execution_id: row.take("metadata_id")?,
        manifest_id: row.take("manifest_id")?,
        train: row.take("train")?,
        tags: row.take_json::<JobExtras>("memo")?.unwrap_or_default().tags,
        attempts: row.take("attempt")?,
        reason: row.take("reason")?,
        is_internal: row
            .take_json::<Detail>("failure_detail")?
            .is_none_or(|detail| detail.is_internal),
        status: row.take_variant("status")?,
        created_at: row.take("created_at")?,
        resolved_at: row.take("resolved_at")?,
        resolution_note: row.take("resolution_note")?,
        resolved_by: row.take("resolved_by")?,
        retry_execution_id: row.take("retry_metadata_id")?,
    })
}
