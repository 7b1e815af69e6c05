//! An operator's changes to a manifest. They leave its digest alone, so they stand until it is declared differently.

use std::time::Duration;

use super::firing::{CLOCK, StoredClock, write_clocks};
use super::revision::reschedule;
use super::steering::{find, switch};
use crate::error::{Error, check};
use crate::model::ids::ManifestId;
use crate::records::manifest::ScheduleKind;
use crate::schedule::spec::{Cron, Every, Schedule};
use crate::schedule::timetable::Timetable;
use crate::store::driver::contract::Store;
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;

/// What is `None` stays as it is. Jobs that are already queued keep their settings.
#[derive(Clone, Debug, Default)]
pub struct ManifestEdit {
    /// Whether it fires.
    pub is_enabled: Option<bool>,
    /// How many attempts each job has.
    pub max_attempts: Option<u32>,
    /// From 0 to 31.
    pub priority: Option<i32>,
    /// `Some(None)` leaves it to the train.
    pub timeout: Option<Option<Duration>>,
    /// Its zone, exclusions and the rest of its schedule stay.
    pub timing: Option<NewSchedule>,
}

/// When an edited manifest fires.
#[derive(Clone, Debug)]
pub enum NewSchedule {
    /// Only when it is triggered.
    Manual,
    /// By this expression.
    Cron(String),
    /// At this interval.
    Interval(Duration),
}

impl dyn Store {
    /// Makes all of the changes or none. `boost` is what a dependent's jobs get on top of its priority.
    pub async fn edit_manifest(
        &self,
        name: &str,
        edit: ManifestEdit,
        boost: i16,
    ) -> Result<(), Error> {
        let priority = edit.priority.map(check::priority).transpose()?;
        edit.max_attempts.map(|most| check::count("max_attempts", most as usize)).transpose()?;
        edit.timeout.flatten().map(|timeout| check::period("timeout", timeout)).transpose()?;
        let mut tx = self.locked(Lock::Schedule).await?;
        let id = find(&mut tx, name).await?;
        let update = sql("
            UPDATE trax.manifest SET updated_at = now(), max_attempts = coalesce($2, max_attempts), priority = coalesce($3, priority),
                job_priority = coalesce(CASE WHEN kind LIKE '%dependent' THEN $4 ELSE $3 END, job_priority),
                timeout = CASE WHEN $5 THEN $6 ELSE timeout END
            WHERE id = $1");
        let boosted = priority.map(|priority| (priority + boost).min(check::MAX_PRIORITY));
        let update = update.bind(id).bind(edit.max_attempts).bind(priority).bind(boosted);
        tx.execute(update.bind(edit.timeout.is_some()).bind(edit.timeout.flatten())).await?;
        if let Some(timing) = edit.timing {
            retime(&mut tx, id, timing).await?;
        }
        if let Some(is_enabled) = edit.is_enabled {
            switch(&mut tx, id, is_enabled).await?;
        }
        Ok(tx.commit().await?)
    }
}

async fn retime(tx: &mut Session, id: ManifestId, timing: NewSchedule) -> Result<(), Error> {
    let select =
        sql(format!("SELECT now() AS time, kind, {CLOCK} FROM trax.manifest WHERE id = $1"));
    let mut row = tx.fetch_one(select.bind(id)).await?;
    let is_dependent = row.take_variant::<ScheduleKind>("kind")?.is_dependent();
    check::require(!is_dependent, "schedule", "a dependent has parents in its place")?;
    let (old, now) = (StoredClock::read(&mut row)?, row.take("time")?);
    let (kind, new) = match timing {
        NewSchedule::Manual => (ScheduleKind::Manual, Schedule::manual()),
        NewSchedule::Cron(expression) => (ScheduleKind::Cron, Cron::expression(expression)),
        NewSchedule::Interval(interval) => (ScheduleKind::Interval, Every::interval(interval)),
    };
    let rest = old.timetable.as_ref().map_or_else(Schedule::manual, |table| table.schedule.clone());
    let table = Timetable::new(Schedule { rule: new.rule, ..rest })?;
    let json = serde_json::to_string(&table.schedule)
        .map_err(|error| Error::invalid_option("schedule", error.to_string()))?;
    let (anchor, mut clock) = reschedule(&old, &table, now)?;
    clock.look_at = Some(now);
    let update =
        sql("UPDATE trax.manifest SET kind = $2, schedule = $3, anchor_at = $4 WHERE id = $1");
    tx.execute(update.bind(id).bind(kind.as_str()).bind(json).bind(anchor)).await?;
    Ok(write_clocks(tx, &[(id, clock)]).await?)
}
