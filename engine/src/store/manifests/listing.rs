//! Reads manifests and groups.

use chrono::{DateTime, Utc};

use super::firing::{CLOCK, StoredClock};
use crate::error::{Error, StoreError};
use crate::model::ids::{GroupId, ManifestId};
use crate::model::text::bounded;
use crate::records::manifest::{
    GroupFilter, Manifest, ManifestFilter, ManifestGroup, ScheduleKind,
};
use crate::records::page_size;
use crate::schedule::spec::Schedule;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Statement, containing, sql};

const MANIFESTS: &str = "
    SELECT id, external_id, train, kind, schedule, group_id, priority, max_attempts, timeout, is_enabled, is_retired,
        CASE WHEN is_enabled AND NOT is_retired THEN next_run_at END AS next_run_at,
        last_successful_run, created_at, updated_at,
        (SELECT name FROM trax.manifest_group WHERE id = m.group_id) AS group_name,
        (SELECT string_agg(CAST(parent_id AS text), ' ' ORDER BY parent_id) FROM trax.manifest_dependency
            WHERE child_id = m.id) AS parents
    FROM trax.manifest AS m WHERE {filter} ORDER BY id DESC LIMIT $1 OFFSET $2";

const GROUPS: &str =
    "SELECT * FROM trax.manifest_group WHERE {filter} ORDER BY id DESC LIMIT $1 OFFSET $2";
const NAME_LIKE: &str = r"lower(name) LIKE lower(?) ESCAPE '\'";

impl dyn Store {
    /// One page of the manifests that match, newest first.
    pub async fn manifests(&self, filter: &ManifestFilter) -> Result<Vec<Manifest>, Error> {
        Ok(self
            .fetch_as(
                Workload::General,
                filtered(sql(MANIFESTS).bind(page_size(filter.limit)?).bind(filter.skip), filter),
                manifest,
            )
            .await?)
    }

    /// How many manifests match, ignoring the filter's `skip` and `limit`.
    pub async fn count_manifests(&self, filter: &ManifestFilter) -> Result<u64, StoreError> {
        self.count(filtered(
            sql("SELECT count(*) AS count FROM trax.manifest WHERE {filter}"),
            filter,
        ))
        .await
    }

    /// The manifest with this external id, retired or not.
    pub async fn manifest_named(&self, name: &str) -> Result<Option<Manifest>, StoreError> {
        let statement =
            sql(MANIFESTS).bind(1).bind(0).filter("external_id = ?", Some(bounded(name, 1000)));
        Ok(self.fetch_as(Workload::General, statement, manifest).await?.pop())
    }

    /// The manifests with these ids, retired or not, newest first.
    pub async fn manifests_numbered(
        &self,
        ids: &[ManifestId],
    ) -> Result<Vec<Manifest>, StoreError> {
        if ids.is_empty() {
            return Ok(Vec::new());
        }
        let statement = sql(MANIFESTS)
            .bind(ids.len())
            .bind(0)
            .bind_all(ids.iter().copied())
            .only("id = ANY($3)");
        self.fetch_as(Workload::General, statement, manifest).await
    }

    /// One page of groups, newest first.
    pub async fn groups(&self, filter: &GroupFilter) -> Result<Vec<ManifestGroup>, Error> {
        let statement = sql(GROUPS)
            .bind(page_size(filter.limit)?)
            .bind(filter.skip)
            .filter(NAME_LIKE, filter.name_text.as_deref().map(containing))
            .filter("id < ?", filter.before);
        Ok(self.fetch_as(Workload::General, statement, group).await?)
    }

    /// How many groups match, whatever the filter's page.
    pub async fn count_groups(&self, filter: &GroupFilter) -> Result<u64, StoreError> {
        let statement = sql("SELECT count(*) AS count FROM trax.manifest_group WHERE {filter}");
        self.count(statement.filter(NAME_LIKE, filter.name_text.as_deref().map(containing))).await
    }

    /// The groups with these ids, newest first.
    pub async fn groups_numbered(&self, ids: &[GroupId]) -> Result<Vec<ManifestGroup>, StoreError> {
        let statement = sql(GROUPS)
            .bind(ids.len())
            .bind(0)
            .filter_all("id = ANY(?)", Some(ids.iter().copied()));
        self.fetch_as(Workload::General, statement, group).await
    }

    /// Pairs of a group and another whose manifests depend on some of its own: all, or those that `around` is part of.
    pub async fn group_dependencies(
        &self,
        around: Option<GroupId>,
        limit: usize,
    ) -> Result<Vec<(GroupId, GroupId)>, StoreError> {
        let statement = sql("
            SELECT DISTINCT p.group_id AS parent, c.group_id AS child FROM trax.manifest_dependency AS d
            JOIN trax.manifest AS p ON p.id = d.parent_id JOIN trax.manifest AS c ON c.id = d.child_id
            WHERE p.group_id <> c.group_id AND NOT c.is_retired AND {filter} ORDER BY child DESC, parent DESC LIMIT $1");
        let statement = statement.bind(limit).filter("(p.group_id = ? OR c.group_id = ?)", around);
        self.fetch_as(Workload::General, statement, |row| {
            Ok((row.take("parent")?, row.take("child")?))
        })
        .await
    }

    /// The input of a manifest's jobs, as JSON.
    pub async fn manifest_input(&self, id: ManifestId) -> Result<Option<String>, StoreError> {
        let statement = sql("SELECT input FROM trax.manifest WHERE id = $1").bind(id);
        Ok(self.fetch_as(Workload::General, statement, |row| row.take("input")).await?.pop())
    }

    /// The group's current settings, with any changes by operators. `None` if there is no such group.
    pub async fn group_named(&self, name: &str) -> Result<Option<ManifestGroup>, StoreError> {
        let statement = sql(GROUPS).bind(1).bind(0).filter("name = ?", Some(bounded(name, 1000)));
        Ok(self.fetch_as(Workload::General, statement, group).await?.pop())
    }

    /// When a manifest fires next. Only the first time includes its variance, which is not yet drawn for the others.
    pub async fn next_fire_times(
        &self,
        name: &str,
        count: usize,
    ) -> Result<Vec<DateTime<Utc>>, Error> {
        let statement = sql(format!(
            "SELECT is_enabled AND NOT is_retired AS is_active, {CLOCK} FROM trax.manifest WHERE external_id = $1"
        ));
        let found = self.fetch(Workload::General, statement.bind(bounded(name, 1000))).await?.pop();
        let mut row = found.ok_or_else(|| Error::unknown_manifest(name))?;
        let (StoredClock { timetable, anchor, clock }, is_active) =
            (StoredClock::read(&mut row)?, row.take("is_active")?);
        let Some((table, next)) = timetable.zip(clock.next).filter(|_| is_active) else {
            return Ok(Vec::new());
        };
        let mut times = table.counting_from(anchor).list(Some(next.at), count)?;
        times.iter_mut().take(1).for_each(|first| *first = next.run_at);
        Ok(times)
    }
}

fn filtered<'a>(statement: Statement<'a>, filter: &ManifestFilter) -> Statement<'a> {
    let key = |name: &Option<String>| name.as_ref().map(|name| bounded(name, 1000));
    let statement = if filter.with_retired { statement } else { statement.only("NOT is_retired") };
    statement
        .filter(
            "group_id = (SELECT id FROM trax.manifest_group WHERE name = ?)",
            key(&filter.group),
        )
        .filter("train = ?", key(&filter.train))
        .filter(
            r"lower(train) LIKE lower(?) ESCAPE '\'",
            filter.train_text.as_deref().map(containing),
        )
        .filter("kind = ?", filter.kind.map(ScheduleKind::as_str))
        .filter("(is_enabled AND NOT is_retired) = ?", filter.is_enabled)
        .filter("id < ?", filter.before)
}

fn manifest(row: &mut Row) -> Result<Manifest, StoreError> {
    let parents: Option<String> = row.take("parents")?;
    Ok(Manifest {
        id: row.take("id")?,
        external_id: row.take("external_id")?,
        train: row.take("train")?,
        kind: row.take_variant("kind")?,
        schedule: row.take_json("schedule")?.unwrap_or_else(Schedule::manual),
        depends_on: parents
            .iter()
            .flat_map(|ids| ids.split(' '))
            .filter_map(|id| id.parse::<ManifestId>().ok())
            .collect(),
        group_id: row.take("group_id")?,
        group: row.take("group_name")?,
        priority: row.take("priority")?,
        max_attempts: row.take("max_attempts")?,
        timeout: row.take("timeout")?,
        is_enabled: row.take("is_enabled")?,
        is_retired: row.take("is_retired")?,
        next_run_at: row.take("next_run_at")?,
        last_successful_run: row.take("last_successful_run")?,
        created_at: row.take("created_at")?,
        updated_at: row.take("updated_at")?,
    })
}

fn group(row: &mut Row) -> Result<ManifestGroup, StoreError> {
    Ok(ManifestGroup {
        id: row.take("id")?,
        name: row.take("name")?,
        max_active_jobs: row.take("max_active_jobs")?,
        priority: row.take("priority")?,
        is_enabled: row.take("is_enabled")?,
        created_at: row.take("created_at")?,
        updated_at: row.take("updated_at")?,
    })
}
