//! One tick of the scheduler: it takes in what has happened to manifests, and fires those that are due.

use std::time::Duration;

use chrono::{DateTime, TimeDelta, Utc};

use super::jobs::{self, Firing, IS_BUSY};
use crate::decide::firing::{Clock, Conditions, Decision, Slot, decide};
use crate::error::StoreError;
use crate::model::ids::ManifestId;
use crate::schedule::timetable::Timetable;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};

const BATCH: usize = 500;

impl dyn Store {
    /// The time until a tick has something to do, which is negative if that is overdue. This is
    /// all that an idle scheduler reads: the first entries of two indexes.
    pub async fn schedule_backlog(&self) -> Result<Option<TimeDelta>, StoreError> {
        let statement = sql("
            SELECT now() AS time,
                (SELECT look_at FROM trax.manifest WHERE look_at IS NOT NULL AND NOT (SELECT is_paused FROM trax.setting WHERE id = 1)
                    ORDER BY look_at LIMIT 1) AS look_at,
                (SELECT happened_at FROM trax.manifest_event ORDER BY id LIMIT 1) AS happened_at");
        let read = |row: &mut Row| {
            let now: DateTime<Utc> = row.take("time")?;
            let times: [Option<DateTime<Utc>>; 2] =
                [row.take("look_at")?, row.take("happened_at")?];
            Ok(times.into_iter().flatten().min().map(|time| time - now))
        };
        Ok(self.fetch_as(Workload::Queue, statement, read).await?.pop().flatten())
    }

    /// Takes in a batch of events, fires a batch of due manifests, and returns how many jobs it queued.
    pub async fn tick(&self) -> Result<usize, StoreError> {
        let mut tx = self.locked(Lock::Schedule).await?;
        take_in_events(&mut tx).await?;
        let due = sql(format!(
            "SELECT id, {CLOCK}, now() AS time, is_enabled AND NOT is_retired AS is_active, {IS_BUSY} AS is_busy,
                kind = 'dependent' AND EXISTS (SELECT 1 FROM trax.manifest_dependency WHERE child_id = m.id)
                    AND NOT EXISTS (SELECT 1 FROM trax.manifest_dependency WHERE child_id = m.id AND NOT is_met) AS parents_done
            FROM trax.manifest AS m
            WHERE look_at <= now() AND NOT (SELECT is_paused FROM trax.setting WHERE id = 1) ORDER BY look_at LIMIT $1"
        ));
        let decisions =
            tx.fetch_as(due.bind(BATCH), |row| Ok((row.take("id")?, consider(row)?))).await?;
        let firings: Vec<_> = decisions
            .iter()
            .filter_map(|(id, decision)| Some(Firing::of(*id, decision.fire?)))
            .collect();
        if !firings.is_empty() {
            jobs::queue(&mut tx, &firings).await?;
            jobs::consume_successes(&mut tx, firings.iter().map(|firing| firing.manifest)).await?;
        }
        write_clocks(
            &mut tx,
            &decisions.iter().map(|(id, decision)| (*id, decision.clock)).collect::<Vec<_>>(),
        )
        .await?;
        tx.commit().await?;
        Ok(firings.len())
    }
}

/// An attempt of a manifest's job has ended, or its dead letter was closed.
struct News {
    manifest: ManifestId,
    claimed_at: Option<DateTime<Utc>>,
    succeeded_at: Option<DateTime<Utc>>,
}

/// Consumes a batch of events. Each event's manifest is looked at again, and after a success so are its children.
///
/// Effects commit some time after their event's date, so a success with effects is dated now.
async fn take_in_events(tx: &mut Session) -> Result<(), StoreError> {
    let take = sql("
        DELETE FROM trax.manifest_event WHERE id = ANY(ARRAY(SELECT id FROM trax.manifest_event ORDER BY id LIMIT $1))
        RETURNING manifest_id, claimed_at, CASE WHEN NOT is_success THEN NULL WHEN has_effects THEN now() ELSE happened_at END AS success");
    let read = |row: &mut Row| {
        Ok(News {
            manifest: row.take("manifest_id")?,
            claimed_at: row.take("claimed_at")?,
            succeeded_at: row.take("success")?,
        })
    };
    let events = tx.fetch_as(take.bind(BATCH), read).await?;
    if events.is_empty() {
        return Ok(());
    }
    let note = sql("
        UPDATE trax.manifest AS m
        SET look_at = now(), last_successful_run = coalesce(o.success, last_successful_run),
            is_enabled = is_enabled AND NOT (kind = 'once' AND o.success IS NOT NULL AND next_slot_at IS NULL)
        FROM (SELECT manifest, max(success) AS success FROM {given} AS event GROUP BY manifest) AS o WHERE m.id = o.manifest");
    let rows = Rows::of(&events).column("manifest", |news| news.manifest);
    tx.execute(note.given(rows.column("success", |news| news.succeeded_at))).await?;
    follow_edges(tx, &events).await
}

async fn follow_edges(tx: &mut Session, events: &[News]) -> Result<(), StoreError> {
    let succeeded =
        events.iter().filter(|news| news.succeeded_at.is_some()).map(|news| news.manifest);
    let meet = sql(
        "UPDATE trax.manifest_dependency SET is_met = true WHERE parent_id = ANY($1) AND NOT is_met RETURNING child_id",
    );
    let children = tx.fetch_as(meet.bind_all(succeeded), |row| row.take("child_id")).await?;
    // A parent's success from before the child's run started is covered by that run, and must not fire it again.
    let cover = sql("
        UPDATE trax.manifest_dependency AS edge SET is_met = false FROM {given} AS o
        WHERE child_id = ANY($1) AND child_id = o.manifest AND is_met
            AND (SELECT last_successful_run FROM trax.manifest WHERE id = edge.parent_id) < o.claimed");
    let rows = Rows::of(events)
        .column("manifest", |news| news.manifest)
        .column("claimed", |news| news.claimed_at);
    tx.execute(cover.bind_all(events.iter().map(|news| news.manifest)).given(rows)).await?;
    look_again(tx, children).await
}

pub(super) async fn look_again(
    tx: &mut Session,
    manifests: Vec<ManifestId>,
) -> Result<(), StoreError> {
    if manifests.is_empty() {
        return Ok(());
    }
    tx.execute(
        sql("UPDATE trax.manifest SET look_at = now() WHERE id = ANY($1)").bind_all(manifests),
    )
    .await
}

fn consider(row: &mut Row) -> Result<Decision, StoreError> {
    let (stored, now) = (StoredClock::read(row)?, row.take::<DateTime<Utc>>("time")?);
    let conditions = Conditions {
        is_active: row.take("is_active")?,
        is_busy: row.take("is_busy")?,
        parents_done: row.take("parents_done")?,
    };
    Ok(match &stored.timetable {
        Some(table) => decide(
            stored.clock,
            conditions,
            table.counting_from(stored.anchor),
            now,
            fastrand::f64(),
        ),
        // A newer version wrote this schedule. Look again later, when a process of that version may be leading.
        None => Decision {
            fire: None,
            clock: Clock { look_at: Some(now + Duration::from_secs(10)), ..stored.clock },
        },
    })
}

/// The columns of a [`StoredClock`].
pub(super) const CLOCK: &str =
    "schedule, anchor_at, next_slot_at, next_run_at, look_at, is_blocked, last_fired_at";

pub(super) struct StoredClock {
    /// `None` if this version cannot read the schedule.
    pub(super) timetable: Option<Timetable>,
    pub(super) anchor: DateTime<Utc>,
    pub(super) clock: Clock,
}

impl StoredClock {
    pub(super) fn read(row: &mut Row) -> Result<Self, StoreError> {
        let times: (Option<_>, Option<_>) = (row.take("next_slot_at")?, row.take("next_run_at")?);
        let clock = Clock {
            next: times.0.zip(times.1).map(|(at, run_at)| Slot { at, run_at }),
            look_at: row.take("look_at")?,
            is_blocked: row.take("is_blocked")?,
            last_fired_at: row.take("last_fired_at")?,
        };
        let timetable =
            row.take_json("schedule")?.and_then(|schedule| Timetable::new(schedule).ok());
        Ok(Self { timetable, anchor: row.take("anchor_at")?, clock })
    }
}

pub(super) async fn write_clocks(
    tx: &mut Session,
    clocks: &[(ManifestId, Clock)],
) -> Result<(), StoreError> {
    if clocks.is_empty() {
        return Ok(());
    }
    let rows = Rows::of(clocks)
        .column("manifest", |(id, _)| *id)
        .column("slot", |(_, clock)| clock.next.map(|slot| slot.at))
        .column("run", |(_, clock)| clock.next.map(|slot| slot.run_at))
        .column("look", |(_, clock)| clock.look_at)
        .column("blocked", |(_, clock)| clock.is_blocked)
        .column("fired", |(_, clock)| clock.last_fired_at);
    let statement = sql("
        UPDATE trax.manifest AS m
        SET next_slot_at = o.slot, next_run_at = o.run, look_at = o.look, is_blocked = o.blocked, last_fired_at = o.fired
        FROM {given} AS o WHERE m.id = o.manifest");
    tx.execute(statement.given(rows)).await
}
