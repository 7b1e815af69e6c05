//! Stores what has been declared, and prunes what no longer is.

use std::collections::{HashMap, HashSet};

use chrono::{DateTime, Utc};

use super::firing::{CLOCK, StoredClock};
use super::lock::Lock;
use super::{dependencies, groups, retirement, steering};
use crate::decide::firing::Clock;
use crate::error::{Error, StoreError};
use crate::ids::ManifestId;
use crate::manifest::blueprint::{Blueprint, Definition};
use crate::records::manifest::ScheduleKind;
use crate::store::contract::Store;
use crate::store::session::Session;
use crate::store::sql::{Row, Rows, chunks, sql};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declarer {
    /// A scheduler that is starting, and has registered with its blueprint's fingerprint.
    Builder { max_active_jobs: Option<u32> },
    /// A call at run time.
    Caller,
}

/// A manifest as it was before the declaration.
struct Existing {
    id: ManifestId,
    digest: i64,
    is_declared: bool,
    is_retired: bool,
    is_enabled: bool,
    declared_enabled: bool,
    /// A one-off that has succeeded.
    is_done: bool,
    stored: StoredClock,
}

/// A manifest to write.
struct Revision<'a> {
    definition: &'a Definition,
    is_declared: bool,
    is_enabled: bool,
    anchor: DateTime<Utc>,
    clock: Clock,
}

impl dyn Store {
    /// Stores all of it or none, and returns the manifests' ids in order.
    pub async fn declare(
        &self,
        blueprint: &Blueprint,
        declarer: Declarer,
    ) -> Result<Vec<ManifestId>, Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let mut ids = HashMap::new();
        for chunk in chunks(&blueprint.manifests, |manifest| manifest.fields.input.len()) {
            upsert(&mut tx, chunk, declarer, &mut ids).await?;
        }
        let ordered: Vec<_> = blueprint
            .manifests
            .iter()
            .filter_map(|manifest| ids.get(&manifest.id).copied())
            .collect();
        if let Declarer::Builder { max_active_jobs } = declarer {
            retirement::record(&mut tx, blueprint.fingerprint(), &ordered, max_active_jobs).await?;
        }
        dependencies::link(&mut tx, blueprint, &mut ids).await?;
        groups::configure(&mut tx, blueprint, declarer != Declarer::Caller).await?;
        tx.commit().await?;
        Ok(ordered)
    }

    /// Deletes the other members of the blueprint's sets and what its prefixes match, except those
    /// that a builder declared: they retire instead, once no live scheduler declares them.
    pub async fn prune(&self, blueprint: &Blueprint) -> Result<(), StoreError> {
        if blueprint.set_names.is_empty() && blueprint.prefixes.is_empty() {
            return Ok(());
        }
        let mut tx = self.locked(Lock::Schedule).await?;
        let select =
            || sql("SELECT id, external_id FROM trax.manifest WHERE NOT is_declared AND {filter}");
        let by_set = blueprint
            .set_names
            .iter()
            .map(|name| select().filter("set_name = ?", Some(name.as_str())));
        let prefixes = blueprint.prefixes.iter().map(String::as_str);
        let by_prefix = prefixes
            .map(|prefix| select().filter("substr(external_id, 1, length(?)) = ?", Some(prefix)));
        let listed: HashSet<_> =
            blueprint.manifests.iter().map(|manifest| manifest.id.as_str()).collect();
        let mut stale = Vec::new();
        for statement in by_set.chain(by_prefix).collect::<Vec<_>>() {
            let found = tx
                .fetch_as(statement, |row| {
                    Ok((row.take::<ManifestId>("id")?, row.take::<String>("external_id")?))
                })
                .await?;
            stale.extend(
                found
                    .into_iter()
                    .filter_map(|(id, name)| (!listed.contains(name.as_str())).then_some(id)),
            );
        }
        steering::delete(&mut tx, &stale).await?;
        tx.commit().await
    }
}

/// Writes the definitions that are new or different, and notes the ids of all.
async fn upsert<'a>(
    tx: &mut Session,
    definitions: &'a [Definition],
    declarer: Declarer,
    ids: &mut HashMap<String, ManifestId>,
) -> Result<(), StoreError> {
    let (existing, now) = (existing(tx, definitions).await?, tx.now().await?);
    ids.extend(existing.iter().map(|(name, old)| (name.clone(), old.id)));
    let revise = |definition: &'a Definition| {
        revise(definition, existing.get(&definition.id), declarer, now)
    };
    let revisions: Vec<_> = definitions.iter().filter_map(revise).collect();
    if !revisions.is_empty() {
        groups::create(
            tx,
            revisions.iter().map(|revision| revision.definition.fields.group.as_str()),
        )
        .await?;
        ids.extend(write(tx, &revisions).await?);
    }
    Ok(())
}

async fn existing(
    tx: &mut Session,
    definitions: &[Definition],
) -> Result<HashMap<String, Existing>, StoreError> {
    let statement = sql(format!(
        "SELECT external_id, id, digest, is_declared, is_retired, is_enabled, declared_enabled, {CLOCK},
            kind = 'once' AND next_slot_at IS NULL AND last_successful_run IS NOT NULL AS is_done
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
            is_done: row.take("is_done")?,
            stored: StoredClock::read(row)?,
        };
        Ok((row.take("external_id")?, existing))
    };
    let statement = statement.bind_all(definitions.iter().map(|definition| definition.id.as_str()));
    Ok(tx.fetch_as(statement, read).await?.into_iter().collect())
}

/// `None` if nothing has changed.
fn revise<'a>(
    definition: &'a Definition,
    old: Option<&Existing>,
    declarer: Declarer,
    now: DateTime<Utc>,
) -> Option<Revision<'a>> {
    let (by_builder, wanted) = (declarer != Declarer::Caller, definition.fields.is_enabled);
    let start = |anchor, clock: Clock| {
        let slots = definition.timetable.counting_from(anchor);
        clock.aimed_at(slots.first(now), slots, fastrand::f64())
    };
    let Some(old) = old else {
        let mut clock = start(now, Clock::default());
        clock.look_at = clock.look_at.or(definition.fields.kind.is_dependent().then_some(now));
        return Some(Revision {
            definition,
            is_declared: by_builder,
            is_enabled: wanted,
            anchor: now,
            clock,
        });
    };
    let is_declared = by_builder || (old.is_declared && !old.is_retired);
    if old.digest == definition.digest() && old.is_declared == is_declared {
        return None;
    }
    let (new, is_once) =
        (&definition.timetable.schedule, definition.fields.kind == ScheduleKind::Once);
    let before = old.stored.timetable.as_ref().map(|table| &table.schedule);
    let (mut anchor, mut clock) = (old.stored.anchor, old.stored.clock);
    let mut is_enabled = if wanted == old.declared_enabled { old.is_enabled } else { wanted };
    // Code that computes a one-off's time at start-up must not run it again at each restart.
    let stays_done = is_once
        && (before.is_some_and(|before| before.rule == new.rule) || (old.is_done && by_builder));
    if before != Some(new) && !(stays_done && clock.next.is_none()) {
        let keeps_grid = before.is_some_and(|before| {
            before.rule == new.rule || (before.interval().and(new.interval()).is_some())
        });
        anchor = if keeps_grid { anchor } else { now };
        clock = start(anchor, clock);
        is_enabled |= old.is_done && wanted;
    }
    Some(Revision {
        definition,
        is_declared,
        is_enabled,
        anchor,
        clock: Clock { look_at: Some(now), ..clock },
    })
}

async fn write(
    tx: &mut Session,
    revisions: &[Revision<'_>],
) -> Result<Vec<(String, ManifestId)>, StoreError> {
    let rows = Rows::of(revisions)
        .column("external_id", |new| new.definition.id.as_str())
        .column("digest", |new| new.definition.digest())
        .column("train", |new| new.definition.fields.train)
        .column("input", |new| new.definition.fields.input.as_str())
        .column("kind", |new| new.definition.fields.kind.as_str())
        .column("schedule", |new| &*new.definition.fields.schedule)
        .column("set_name", |new| new.definition.fields.set_name.as_deref())
        .column("priority", |new| new.definition.fields.priority)
        .column("job_priority", |new| new.definition.fields.job_priority)
        .column("max_attempts", |new| new.definition.fields.max_attempts)
        .column("timeout", |new| new.definition.fields.timeout)
        .column("is_exempt", |new| new.definition.fields.is_exempt)
        .column("declared_enabled", |new| new.definition.fields.is_enabled)
        .column("is_enabled", |new| new.is_enabled)
        .column("is_declared", |new| new.is_declared)
        .column("anchor_at", |new| new.anchor)
        .column("next_slot_at", |new| new.clock.next.map(|slot| slot.at))
        .column("next_run_at", |new| new.clock.next.map(|slot| slot.run_at))
        .column("look_at", |new| new.clock.look_at)
        .column("is_blocked", |new| new.clock.is_blocked);
    let copied = rows.names().collect::<Vec<_>>().join(", ");
    let updates: String =
        rows.names().skip(1).map(|name| format!("{name} = excluded.{name}, ")).collect();
    let statement = sql(format!(
        "INSERT INTO trax.manifest ({copied}, group_id, created_at, updated_at)
        SELECT {copied}, (SELECT id FROM trax.manifest_group WHERE name = o.group_name), now(), now()
        FROM {{given}} AS o WHERE true
        ON CONFLICT (external_id) DO UPDATE SET {updates} group_id = excluded.group_id, is_retired = false, updated_at = now()
        RETURNING external_id, id"
    ));
    let rows = rows.column("group_name", |new| new.definition.fields.group.as_str());
    tx.fetch_as(statement.given(rows), |row| Ok((row.take("external_id")?, row.take("id")?))).await
}
