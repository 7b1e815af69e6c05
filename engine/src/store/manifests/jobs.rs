//! Queues the jobs of manifests.

use chrono::{DateTime, Utc};

use crate::error::StoreError;
use crate::job::JobExtras;
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::store::admission::placement::lane;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, chunks, sql};
use crate::train::entry::Accepted;

/// Whether manifest `m` has an unfinished job, or an open dead letter that stops it. A trigger for later does not count.
pub(super) const IS_BUSY: &str = "(
    EXISTS (SELECT 1 FROM trax.work_queue AS q WHERE q.manifest_id = m.id AND (q.state <> 'waiting' OR q.attempt > 1 OR q.first_id IS NOT NULL))
    OR NOT m.ignores_dead_letters
        AND EXISTS (SELECT 1 FROM trax.dead_letter AS d WHERE d.manifest_id = m.id AND d.status = 'awaiting_intervention'))";

pub(super) struct Firing<'a> {
    pub(super) manifest: ManifestId,
    pub(super) at: DateTime<Utc>,
    /// An input to use in place of the manifest's own.
    pub(super) input: Option<&'a Accepted>,
    /// The same for the priority.
    pub(super) priority: Option<i16>,
    pub(super) parent: Option<ExecutionId>,
    pub(super) principal: Option<&'a str>,
}

impl Firing<'_> {
    pub(super) fn of(manifest: ManifestId, at: DateTime<Utc>) -> Self {
        Self { manifest, at, input: None, priority: None, parent: None, principal: None }
    }
}

/// Queues a job for each firing. These jobs always go through the dispatcher, which lets only one
/// job of a manifest run at a time.
pub(super) async fn queue(
    tx: &mut Session,
    firings: &[Firing<'_>],
) -> Result<Vec<Job>, StoreError> {
    let insert = format!(
        "INSERT INTO trax.work_queue (external_id, created_at, run_at, parent_id, manifest_id, group_id, timeout,
            max_attempts, priority, group_priority, is_exempt, state, lane, train, principal, limit_key, memo, input)
        SELECT o.job, now(), o.run_at, o.parent, m.id, m.group_id, m.timeout, m.max_attempts,
            coalesce(o.given_priority, m.job_priority),
            (SELECT priority FROM trax.manifest_group WHERE id = m.group_id), m.is_exempt,
            CASE WHEN o.run_at > now() THEN 'waiting' ELSE 'gated' END, {}, m.train, o.principal,
            CASE WHEN o.given_input IS NULL THEN m.limit_key ELSE o.given_key END,
            CASE WHEN o.given_input IS NULL THEN m.memo ELSE o.given_memo END, coalesce(o.given_input, m.input)
        FROM {{given}} AS o CROSS JOIN trax.manifest AS m WHERE m.id = o.manifest
        RETURNING external_id, id",
        lane("m")
    );
    let mut jobs = Vec::new();
    for chunk in chunks(firings, |firing| {
        firing.input.map_or(0, |input| input.json.len()) + firing.principal.map_or(0, str::len)
    }) {
        let rows = Rows::of(chunk)
            .column("job", |_| JobId::generate())
            .column("manifest", |firing| firing.manifest)
            .column("run_at", |firing| firing.at)
            .column("given_input", |firing| firing.input.map(|input| input.json.as_str()))
            .column("given_key", |firing| firing.input?.limit_key.as_deref())
            .column("given_memo", |firing| JobExtras::of(firing.input?).to_json())
            .column("given_priority", |firing| firing.priority)
            .column("parent", |firing| firing.parent)
            .column("principal", |firing| firing.principal);
        let job = |row: &mut Row| Ok(Job::new(row.take("external_id")?, row.take("id")?));
        jobs.extend(tx.fetch_as(sql(insert.clone()).given(rows), job).await?);
    }
    // Job ids are generated in order.
    jobs.sort_unstable_by_key(|job| job.id);
    Ok(jobs)
}

/// A dependent that is queued has used up its parents' successes.
pub(super) async fn consume_successes(
    tx: &mut Session,
    manifests: impl IntoIterator<Item = ManifestId>,
) -> Result<(), StoreError> {
    let statement = sql(
        "UPDATE trax.manifest_dependency SET is_met = false WHERE child_id = ANY($1) AND is_met",
    );
    tx.execute(statement.bind_all(manifests)).await
}
