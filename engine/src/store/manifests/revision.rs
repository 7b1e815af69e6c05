//! How a declaration changes a manifest that is already stored, and its clock.

use std::collections::HashMap;

use chrono::{DateTime, Utc};

use super::firing::{CLOCK, StoredClock};
use crate::decide::firing::Clock;
use crate::error::{Error, StoreError};
use crate::manifest::blueprint::Definition;
use crate::model::ids::ManifestId;
use crate::records::manifest::ScheduleKind;
use crate::schedule::timetable::Timetable;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, sql};

type Time = DateTime<Utc>;

/// A manifest as it was before the declaration.
pub(super) struct Existing {
    pub(super) id: ManifestId,
    digest: i64,
    is_declared: bool,
    is_retired: bool,
    is_enabled: bool,
    declared_enabled: bool,
    is_once: bool,
    /// A one-off that has succeeded.
    is_done: bool,
    stored: StoredClock,
}

/// A manifest to write.
pub(super) struct Revision<'a> {
    pub(super) definition: &'a Definition,
    pub(super) is_declared: bool,
    pub(super) is_enabled: bool,
    pub(super) anchor: DateTime<Utc>,
    pub(super) clock: Clock,
}

pub(super) async fn existing(
    tx: &mut Session,
    definitions: &[Definition],
) -> Result<HashMap<String, Existing>, StoreError> {
    let statement = sql(format!(
        "SELECT external_id, id, digest, is_declared, is_retired, is_enabled, declared_enabled, {CLOCK},
            kind = 'once' AS is_once, kind = 'once' AND next_slot_at IS NULL AND last_successful_run IS NOT NULL AS is_done
        FROM trax.manifest WHERE external_id = ANY($1)"
    ));
    let read = |row: &mut Row| {
        let existing = Existing {
            id: row.take("id")?,
            digest: row.take("digest")?,
            is_declared: row.take("is_declared")?,
            is_retired: row.take("is_retired")?,
            is_enabled: row.take("is_enabled")?,
            declared_enabled: row.take("declared_enabled")?,
            is_once: row.take("is_once")?,
            is_done: row.take("is_done")?,
            stored: StoredClock::read(row)?,
        };
        Ok((row.take("external_id")?, existing))
    };
    let statement = statement.bind_all(definitions.iter().map(|definition| definition.id.as_str()));
    Ok(tx.fetch_as(statement, read).await?.into_iter().collect())
}

/// What to write for a definition. `None` if nothing has changed.
pub(super) fn revise<'a>(
    definition: &'a Definition,
    old: Option<&Existing>,
    by_builder: bool,
    now: Time,
) -> Result<Option<Revision<'a>>, Error> {
    let (table, wanted) = (&*definition.timetable, definition.fields.is_enabled);
    let Some(old) = old else {
        let mut clock = start(table, Clock::default(), now)?;
        clock.look_at = clock.look_at.or(definition.fields.kind.is_dependent().then_some(now));
        return Ok(Some(Revision {
            definition,
            is_declared: by_builder,
            is_enabled: wanted,
            anchor: now,
            clock,
        }));
    };
    let is_declared = by_builder || (old.is_declared && !old.is_retired);
    if old.digest == definition.digest() && old.is_declared == is_declared {
        return Ok(None);
    }
    let (mut anchor, mut clock) = (old.stored.anchor, old.stored.clock);
    let mut is_enabled = if wanted == old.declared_enabled { old.is_enabled } else { wanted };
    if old.is_rescheduled_by(definition, by_builder) {
        (anchor, clock) = reschedule(&old.stored, table, now)?;
        is_enabled |= old.is_done && wanted;
    }
    if is_enabled && !old.is_enabled {
        clock = clock.resumed(table.counting_from(anchor), now, fastrand::f64());
    }
    clock.look_at = Some(now);
    Ok(Some(Revision { definition, is_declared, is_enabled, anchor, clock }))
}

impl Existing {
    fn is_rescheduled_by(&self, definition: &Definition, by_builder: bool) -> bool {
        let new = &definition.timetable.schedule;
        let Some(Timetable { schedule: old, .. }) = &self.stored.timetable else { return true };
        let has_fired = self.is_once && self.stored.clock.next.is_none();
        // Code that computes a one-off's time at start-up must not run it again at each restart.
        let is_same_one_off =
            definition.fields.kind == ScheduleKind::Once && (by_builder || old.rule == new.rule);
        old != new && !(has_fired && is_same_one_off)
    }
}

/// The anchor and the clock under a changed schedule. The old anchor is kept if the new schedule still has slots when
/// counted from it, and so is a slot that has yet to fire.
pub(super) fn reschedule(
    old: &StoredClock,
    table: &Timetable,
    now: Time,
) -> Result<(Time, Clock), Error> {
    let (before, new) = (old.timetable.as_ref().map(|table| &table.schedule), &table.schedule);
    let same_rule =
        before.is_some_and(|before| before.rule == new.rule && before.zone() == new.zone());
    let same_grid = before.is_some_and(|before| {
        before.rule == new.rule || before.interval().and(new.interval()).is_some()
    });
    let slots = table.counting_from(old.anchor);
    let Some(first) = slots.first(now).filter(|_| same_grid) else {
        return Ok((now, start(table, old.clock, now)?));
    };
    let is_pending =
        same_rule && old.clock.next.is_some_and(|slot| slot.at < first && !table.excludes(slot.at));
    Ok((
        old.anchor,
        if is_pending {
            old.clock
        } else {
            old.clock.aimed_at(Some(first), slots, fastrand::f64())
        },
    ))
}

fn start(table: &Timetable, clock: Clock, now: Time) -> Result<Clock, Error> {
    let slots = table.counting_from(now);
    Ok(clock.aimed_at(slots.require_first(now)?, slots, fastrand::f64()))
}
