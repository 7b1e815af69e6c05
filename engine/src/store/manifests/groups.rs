//! Makes and changes groups.

use std::collections::{BTreeSet, HashMap};

use crate::error::{Error, StoreError};
use crate::manifest::blueprint::Blueprint;
use crate::manifest::options::GroupOptions;
use crate::model::ids::{GroupId, ManifestId};
use crate::store::admission::regating::{gate_again, gating};
use crate::store::driver::contract::Store;
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, chunks, sql};

impl dyn Store {
    /// Applies an operator's change to a group, and sends its unstarted jobs through admission again.
    pub async fn edit_group(&self, name: &str, changes: GroupOptions) -> Result<(), Error> {
        changes.check()?;
        let mut tx = self.locked(Lock::Schedule).await?;
        let edited = edit(&mut tx, &crate::model::text::bounded(name, 1000), changes).await?;
        if edited.is_empty() {
            return Err(Error::unknown_group(name));
        }
        regate(&mut tx, &edited).await?;
        Ok(tx.commit().await?)
    }
}

pub(super) async fn create<'a>(
    tx: &mut Session,
    names: impl Iterator<Item = &'a str>,
) -> Result<(), StoreError> {
    let mut seen = BTreeSet::new();
    let names: Vec<_> = names.filter(|name| seen.insert(*name)).collect();
    let statement = sql("
        INSERT INTO trax.manifest_group (name, created_at, updated_at)
        SELECT name, now(), now() FROM {given} AS o WHERE true ON CONFLICT (name) DO NOTHING");
    tx.execute(statement.given(Rows::of(&names).column("name", |name| *name))).await
}

/// Applies the group settings of a call at run time, which count as an operator's change.
pub(super) async fn change(tx: &mut Session, blueprint: &Blueprint) -> Result<(), StoreError> {
    let mut changed = Vec::new();
    for (name, changes) in &blueprint.groups {
        changed.extend(edit(tx, name, *changes).await?);
    }
    regate(tx, &changed).await
}

/// Applies a builder's group settings. A builder that is starting also resets the groups that it only uses, so that a
/// setting removed from the code goes away, unless a live scheduler has configured the group.
pub(super) async fn declare(
    tx: &mut Session,
    blueprint: &Blueprint,
    digest: i64,
    is_starting: bool,
) -> Result<(), StoreError> {
    let used = blueprint.manifests.iter().filter(|_| is_starting);
    let groups: HashMap<_, _> = used
        .map(|manifest| (manifest.fields.group.as_str(), (GroupOptions::default(), None)))
        .chain(
            blueprint
                .groups
                .iter()
                .map(|(name, options)| (name.as_str(), (*options, Some(digest)))),
        )
        .collect();
    let mut changed = Vec::new();
    for chunk in chunks(&Vec::from_iter(groups), |_| 0) {
        changed.extend(follow_code(tx, chunk).await?);
    }
    regate(tx, &changed).await
}

async fn follow_code(
    tx: &mut Session,
    groups: &[(&str, (GroupOptions, Option<i64>))],
) -> Result<Vec<GroupId>, StoreError> {
    let rows = Rows::of(groups)
        .column("group_name", |(name, _)| *name)
        .column("author", |(_, (_, digest))| *digest)
        .column("most", |(_, (options, _))| options.max_active_jobs.flatten())
        .column("rank", |(_, (options, _))| options.priority.unwrap_or(0))
        .column("enabled", |(_, (options, _))| options.enabled.unwrap_or(true));
    let statement = sql("
        UPDATE trax.manifest_group AS g SET updated_at = now(), configured_by = o.author,
            max_active_jobs = CASE WHEN declared_max_active_jobs IS DISTINCT FROM o.most THEN o.most ELSE max_active_jobs END,
            priority = CASE WHEN declared_priority <> o.rank THEN o.rank ELSE priority END,
            is_enabled = CASE WHEN declared_enabled <> o.enabled THEN o.enabled ELSE is_enabled END,
            declared_max_active_jobs = o.most, declared_priority = o.rank, declared_enabled = o.enabled
        FROM {given} AS o WHERE name = o.group_name AND configured_by IS DISTINCT FROM o.author
            AND (o.author IS NOT NULL
                OR NOT EXISTS (SELECT 1 FROM trax.node WHERE ended_at IS NULL AND digest = g.configured_by))
        RETURNING id");
    tx.fetch_as(statement.given(rows), |row| row.take("id")).await
}

/// Moves the unfinished jobs of these manifests to the groups that the manifests are now in.
pub(super) async fn move_jobs(
    tx: &mut Session,
    manifests: Vec<ManifestId>,
) -> Result<(), StoreError> {
    if manifests.is_empty() {
        return Ok(());
    }
    tx.lock(Lock::Admission).await?;
    let statement = sql("
        UPDATE trax.work_queue AS q SET group_id = (SELECT group_id FROM trax.manifest WHERE id = q.manifest_id)
        WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue AS job WHERE manifest_id = ANY($1)
                AND group_id <> (SELECT group_id FROM trax.manifest WHERE id = job.manifest_id) FOR UPDATE SKIP LOCKED))
        RETURNING group_id");
    let groups = tx.fetch_as(statement.bind_all(manifests), |row| row.take("group_id")).await?;
    regate(tx, &groups).await
}

async fn edit(
    tx: &mut Session,
    name: &str,
    changes: GroupOptions,
) -> Result<Vec<GroupId>, StoreError> {
    let statement = sql("
        UPDATE trax.manifest_group SET updated_at = now(),
            max_active_jobs = CASE WHEN $2 THEN $3 ELSE max_active_jobs END,
            priority = coalesce($4, priority), is_enabled = coalesce($5, is_enabled)
        WHERE name = $1 RETURNING id");
    let statement = statement
        .bind(name)
        .bind(changes.max_active_jobs.is_some())
        .bind(changes.max_active_jobs.flatten());
    tx.fetch_as(statement.bind(changes.priority).bind(changes.enabled), |row| row.take("id")).await
}

/// Sends the groups' jobs that have not started back through the dispatcher, under the new settings.
async fn regate(tx: &mut Session, groups: &[GroupId]) -> Result<(), StoreError> {
    if groups.is_empty() {
        return Ok(());
    }
    tx.lock(Lock::Admission).await?;
    // Two selections, so that each can use an index. The second finds the jobs of deleted manifests.
    let selections = [
        "manifest_id = ANY(ARRAY(SELECT id FROM trax.manifest WHERE group_id = ANY($1))) AND state IN ('gated', 'parked', 'ready')",
        "group_id = ANY($1) AND state IN ('ready', 'suspect') AND state <> 'suspect'",
    ];
    for jobs in selections {
        gate_again(tx, gating(jobs).bind_all(groups.iter().copied())).await?;
    }
    Ok(())
}
