//! What operators and junctions do to single manifests and to groups.

use std::collections::HashSet;
use std::time::Duration;

use super::firing::{CLOCK, StoredClock, look_again, write_clocks};
use super::jobs::{self, Firing, IS_BUSY};
use crate::decide::firing::Clock;
use crate::error::{Error, StoreError, check};
use crate::model::ids::{ExecutionId, Job, JobId, ManifestId};
use crate::model::text::bounded;
use crate::records::manifest::ScheduleKind;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, chunks, sql};
use crate::train::entry::Accepted;

const MAX_BACKLOG: usize = 1000;

/// A manifest by its external id, or a group by its name.
#[derive(Clone, Debug)]
pub enum Target {
    /// One manifest, by the id that it was declared under.
    Manifest(String),
    /// The manifests of the group with this name.
    Group(String),
}

impl dyn Store {
    /// Queues a job of the manifest, or of each enabled manifest of the group that is no dependent.
    pub async fn trigger(
        &self,
        target: &Target,
        delay: Duration,
        principal: Option<&str>,
    ) -> Result<Vec<Job>, Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let manifests = triggered_by(&mut tx, target).await?;
        refuse_backlog(&mut tx, &manifests).await?;
        let at = tx.now().await? + delay;
        let jobs = jobs::queue(
            &mut tx,
            &manifests
                .iter()
                .map(|id| Firing { principal, ..Firing::of(*id, at) })
                .collect::<Vec<_>>(),
        )
        .await?;
        if delay.is_zero() {
            jobs::consume_successes(&mut tx, manifests).await?;
        }
        tx.commit().await?;
        Ok(jobs)
    }

    /// Queues a job of the manifest with another input, which is for `train`, and another priority.
    pub async fn trigger_with(
        &self,
        name: &str,
        train: &str,
        input: &Accepted,
        priority: i16,
    ) -> Result<Job, Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let id = find(&mut tx, name).await?;
        let own = sql("SELECT train FROM trax.manifest WHERE id = $1").bind(id);
        let own: String = tx.fetch_one(own).await?.take("train")?;
        check::require(own == train, "input", &format!("the manifest is of the train {own}"))?;
        refuse_backlog(&mut tx, &[id]).await?;
        let firing = Firing {
            input: Some(input),
            priority: Some(priority),
            ..Firing::of(id, tx.now().await?)
        };
        let job = jobs::queue(&mut tx, &[firing]).await?.pop();
        jobs::consume_successes(&mut tx, [id]).await?;
        tx.commit().await?;
        job.ok_or_else(|| Error::unknown_manifest(name))
    }

    /// The waiting and running jobs of a manifest or a group, newest first. An unknown target is an error.
    pub async fn unfinished_jobs(&self, target: &Target) -> Result<Vec<JobId>, Error> {
        let mut tx = self.begin(Workload::Schedule).await?;
        let select = |column| {
            sql(format!(
                "SELECT external_id FROM trax.work_queue WHERE {column} = $1 ORDER BY id DESC"
            ))
        };
        let statement = match target {
            Target::Manifest(name) => select("manifest_id").bind(find(&mut tx, name).await?),
            Target::Group(name) => select("group_id").bind(find_group(&mut tx, name).await?),
        };
        let jobs = tx.fetch_as(statement, |row| row.take("external_id")).await?;
        tx.commit().await?;
        Ok(jobs)
    }

    /// Enables or disables a manifest. A recurring one drops the slots that passed while it was disabled, rather than
    /// treating them as misfires.
    pub async fn switch_manifest(&self, name: &str, enabled: bool) -> Result<(), Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let id = find(&mut tx, name).await?;
        switch(&mut tx, id, enabled).await?;
        Ok(tx.commit().await?)
    }

    /// Deletes a manifest and its dependency edges. Its jobs and its history stay.
    pub async fn delete_manifest(&self, name: &str) -> Result<(), Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let id = find(&mut tx, name).await?;
        delete(&mut tx, &[id]).await?;
        Ok(tx.commit().await?)
    }

    /// Queues dormant children of `parent`, given as ids and inputs. A child that cannot run now gets `None`.
    pub async fn activate(
        &self,
        parent: (ManifestId, ExecutionId),
        train: &str,
        children: &[(String, Accepted)],
    ) -> Result<Vec<Option<Job>>, Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let (now, mut taken, mut firings) = (tx.now().await?, HashSet::new(), Vec::new());
        let mut free = Vec::with_capacity(children.len());
        for (name, input) in children {
            let id =
                dormant_child(&mut tx, name, parent.0, train).await?.filter(|id| taken.insert(*id));
            firings.extend(id.map(|id| Firing {
                input: Some(input),
                parent: Some(parent.1),
                ..Firing::of(id, now)
            }));
            free.push(id.is_some());
        }
        let mut jobs = jobs::queue(&mut tx, &firings).await?.into_iter();
        tx.commit().await?;
        Ok(free.into_iter().map(|free| if free { jobs.next() } else { None }).collect())
    }
}

/// Checks that `name` is a dormant child of `parent`, and returns its id. `None` if it is busy, disabled or retired.
async fn dormant_child(
    tx: &mut Session,
    name: &str,
    parent: ManifestId,
    train: &str,
) -> Result<Option<ManifestId>, Error> {
    let statement = sql(format!(
        "SELECT id, train, kind, is_enabled AND NOT is_retired AND NOT {IS_BUSY} AS is_free,
            EXISTS (SELECT 1 FROM trax.manifest_dependency WHERE child_id = m.id AND parent_id = $2) AS is_child
        FROM trax.manifest AS m WHERE external_id = $1"
    ));
    let found = tx.fetch(statement.bind(bounded(name, 1000)).bind(parent)).await?.pop();
    let mut row = found.ok_or_else(|| Error::unknown_manifest(name))?;
    let refuse = |reason| Err(Error::InvalidActivation { manifest: name.to_owned(), reason });
    if row.take_variant::<ScheduleKind>("kind")? != ScheduleKind::DormantDependent {
        refuse("it is not a dormant dependent")
    } else if !row.take::<bool>("is_child")? {
        refuse("it is a child of another manifest")
    } else if row.take::<String>("train")? != train {
        refuse("the input is for another train")
    } else {
        Ok(row.take::<bool>("is_free")?.then_some(row.take("id")?))
    }
}

pub(super) async fn switch(
    tx: &mut Session,
    id: ManifestId,
    enabled: bool,
) -> Result<(), StoreError> {
    let update = sql(format!(
        "UPDATE trax.manifest SET is_enabled = $2, updated_at = now(), look_at = now()
        WHERE id = $1 AND is_enabled <> $2 RETURNING now() AS time, {CLOCK}"
    ));
    let switched = tx.fetch(update.bind(id).bind(enabled)).await?.pop();
    let Some(mut row) = switched.filter(|_| enabled) else { return Ok(()) };
    write_clocks(tx, &Vec::from_iter(resumed(&mut row)?.map(|clock| (id, clock)))).await
}

fn resumed(row: &mut Row) -> Result<Option<Clock>, StoreError> {
    let (StoredClock { timetable, anchor, clock }, now) =
        (StoredClock::read(row)?, row.take("time")?);
    let resumed =
        timetable.map(|table| clock.resumed(table.counting_from(anchor), now, fastrand::f64()));
    Ok(resumed)
}

pub(super) async fn find(tx: &mut Session, name: &str) -> Result<ManifestId, Error> {
    let statement =
        sql("SELECT id FROM trax.manifest WHERE external_id = $1").bind(bounded(name, 1000));
    tx.fetch_as(statement, |row| row.take("id"))
        .await?
        .pop()
        .ok_or_else(|| Error::unknown_manifest(name))
}

async fn find_group(tx: &mut Session, name: &str) -> Result<i64, Error> {
    let statement =
        sql("SELECT id FROM trax.manifest_group WHERE name = $1").bind(bounded(name, 1000));
    tx.fetch_as(statement, |row| row.take("id"))
        .await?
        .pop()
        .ok_or_else(|| Error::unknown_group(name))
}

async fn triggered_by(tx: &mut Session, target: &Target) -> Result<Vec<ManifestId>, Error> {
    let group = match target {
        Target::Manifest(name) => return Ok(vec![find(tx, name).await?]),
        Target::Group(name) => find_group(tx, name).await?,
    };
    let statement = sql("
        SELECT id FROM trax.manifest
        WHERE group_id = $1 AND is_enabled AND NOT is_retired AND kind NOT LIKE '%dependent' ORDER BY id");
    Ok(tx.fetch_as(statement.bind(group), |row| row.take("id")).await?)
}

/// Limits how many jobs wait behind a manifest's running job, because every round of admission steps over them.
async fn refuse_backlog(tx: &mut Session, manifests: &[ManifestId]) -> Result<(), Error> {
    let full = sql("
        SELECT manifest_id FROM trax.work_queue WHERE manifest_id = ANY($1) AND state = 'gated'
        GROUP BY manifest_id HAVING count(*) >= $2 LIMIT 1");
    if tx.fetch(full.bind_all(manifests.iter().copied()).bind(MAX_BACKLOG)).await?.is_empty() {
        return Ok(());
    }
    Err(Error::LimitReached { what: "waiting jobs of one manifest", limit: MAX_BACKLOG })
}

/// Deletes manifests, but not their jobs or history. A group is deleted with its last manifest,
/// unless it has settings other than the defaults.
pub(super) async fn delete(tx: &mut Session, manifests: &[ManifestId]) -> Result<(), StoreError> {
    for chunk in chunks(manifests, |_| 0) {
        let about = |text| sql(text).bind_all(chunk.iter().copied());
        let orphaned = about(
            "DELETE FROM trax.manifest_dependency WHERE parent_id = ANY($1) RETURNING child_id",
        );
        let orphaned = tx.fetch_as(orphaned, |row| row.take("child_id")).await?;
        look_again(tx, orphaned).await?;
        tx.execute(about("DELETE FROM trax.manifest_dependency WHERE child_id = ANY($1)")).await?;
        tx.execute(about("DELETE FROM trax.manifest_declaration WHERE manifest_id = ANY($1)"))
            .await?;
        let groups = about("DELETE FROM trax.manifest WHERE id = ANY($1) RETURNING group_id");
        let groups: Vec<i64> = tx.fetch_as(groups, |row| row.take("group_id")).await?;
        let emptied = sql("
            DELETE FROM trax.manifest_group AS g
            WHERE id = ANY($1) AND max_active_jobs IS NULL AND priority = 0 AND is_enabled
                AND NOT EXISTS (SELECT 1 FROM trax.manifest WHERE group_id = g.id)");
        tx.execute(emptied.bind_all(groups)).await?;
    }
    Ok(())
}
