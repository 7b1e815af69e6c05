//! What a parent writes and reads of its children.

use crate::chain::step::ChildResult;
use crate::drive::change::NewFanOut;
use crate::error::StoreError;
use crate::error::failure::{Failure, FailureKind};
use crate::model::claim::Claim;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, chunks, sql};

/// The most JSON that the children of one step may give, which their parent holds all at once.
const MAX_RESULT_BYTES: usize = 32 << 20;
/// After so many, a child's failure only points to its record.
const MAX_FAILURES: usize = 10_000;
const PAGE: usize = 5000;

pub(super) async fn insert(
    tx: &mut Session,
    job: JobId,
    claim: Claim,
    new: &NewFanOut,
) -> Result<(), StoreError> {
    let statement = sql("
        INSERT INTO trax.fan_out (job, name, total, input_bytes, max_concurrent, stops_at_failure,
            train, priority, max_attempts, is_exempt, parent_id, memo, principal)
        VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) RETURNING id")
    .bind(job)
    .bind(new.name.as_str())
    .bind(new.children.len())
    .bind(new.input_bytes())
    .bind(new.max_concurrent)
    .bind(new.stops_at_failure)
    .bind(new.train)
    .bind(new.priority)
    .bind(new.max_attempts)
    .bind(new.is_exempt)
    .bind(claim.execution)
    .bind(new.extras.as_deref())
    .bind(new.principal.as_deref());
    let id: i64 = tx.fetch_one(statement).await?.take("id")?;
    let children: Vec<_> = new.children.iter().enumerate().collect();
    for chunk in chunks(&children, |(_, child)| child.input.len()) {
        let rows = Rows::of(chunk)
            .column("job", |(_, child)| child.id)
            .column("position", |(position, _)| *position)
            .column("limit_key", |(_, child)| child.limit_key.as_deref())
            .column("memo", |(_, child)| child.extras.as_deref())
            .column("input", |(_, child)| child.input.as_str());
        let statement = sql("
            INSERT INTO trax.child (job, fan_out, position, state, limit_key, memo, input)
            SELECT job, $1, position, 'unqueued', limit_key, memo, input FROM {given} AS o");
        tx.execute(statement.bind(id).given(rows)).await?;
    }
    Ok(())
}

/// Takes the fan-outs from these jobs. The keeper cancels any children that are left, without their undos for the jobs
/// that were `abandoned`, and then deletes their rows.
pub(super) async fn orphan(
    tx: &mut Session,
    jobs: &[JobId],
    abandoned: &[JobId],
) -> Result<(), StoreError> {
    let statement = sql("
        UPDATE trax.fan_out SET job = NULL, has_work = true, is_stopping = true, is_abandoned = job = ANY($2),
            cancel_from = CASE WHEN running > 0 THEN 0 END
        WHERE job = ANY($1)");
    tx.execute(statement.bind_all(jobs.iter().copied()).bind_all(abandoned.iter().copied())).await
}

impl dyn Store {
    /// What became of each child of a job's step, in order. `None` while some have yet to end.
    pub async fn child_results(
        &self,
        job: JobId,
        name: &str,
    ) -> Result<Option<Vec<ChildResult>>, StoreError> {
        let survey = sql("
            SELECT id, total, CAST((SELECT coalesce(sum(octet_length(result)), 0) FROM trax.child
                WHERE fan_out = f.id AND state = 'completed') AS bigint) AS bytes
            FROM trax.fan_out AS f WHERE job = $1 AND name = $2 AND is_finished");
        let read = |row: &mut Row| Ok((row.take("id")?, row.take("total")?, row.take("bytes")?));
        let found: Option<(i64, usize, usize)> =
            self.fetch_as(Workload::Lookup, survey.bind(job).bind(name), read).await?.pop();
        let Some((id, total, bytes)) = found else { return Ok(None) };
        if bytes > MAX_RESULT_BYTES {
            return Err(StoreError::rejected(format_args!(
                "the children's outputs are over the limit of {MAX_RESULT_BYTES} bytes"
            )));
        }
        let mut results = Vec::with_capacity(total);
        for first in (0..total).step_by(PAGE) {
            let page = sql("
                SELECT state, CASE WHEN state = 'completed' OR $4 THEN result END AS result FROM trax.child
                WHERE fan_out = $1 AND position >= $2 ORDER BY position LIMIT $3");
            let wants_failures =
                results.iter().filter(|result| matches!(result, Err(Some(_)))).count()
                    < MAX_FAILURES;
            let page = page.bind(id).bind(first).bind(PAGE).bind(wants_failures);
            results.extend(self.fetch_as(Workload::Lookup, page, read_result).await?);
        }
        Ok(Some(results))
    }

    /// Whether any child of any of the job's steps has yet to end.
    pub async fn has_unfinished_children(&self, job: JobId) -> Result<bool, StoreError> {
        let statement =
            sql("SELECT id FROM trax.fan_out WHERE job = $1 AND NOT is_finished LIMIT 1");
        Ok(!self.fetch(Workload::Lookup, statement.bind(job)).await?.is_empty())
    }
}

/// A child that never had its turn counts as cancelled.
fn read_result(row: &mut Row) -> Result<ChildResult, StoreError> {
    let failed = |why| Box::new(Failure::new(FailureKind::Error, why));
    Ok(match row.take::<String>("state")?.as_str() {
        "completed" => row
            .take::<Option<String>>("result")?
            .ok_or_else(|| Some(failed("the database has refused its output"))),
        "failed" => {
            Err(Some(row.take_json("result")?.unwrap_or_else(|| failed("see its own record"))))
        }
        _ => Err(None),
    })
}
