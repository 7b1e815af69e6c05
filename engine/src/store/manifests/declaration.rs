//! Stores what has been declared.

use std::collections::HashMap;

use super::revision::{Revision, existing, revise};
use super::{dependencies, groups, pruning, retirement};
use crate::error::{Error, StoreError};
use crate::manifest::blueprint::{Blueprint, Definition};
use crate::model::ids::ManifestId;
use crate::store::driver::contract::Store;
use crate::store::driver::lock::Lock;
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Rows, chunks, sql};

/// Who declares manifests. Those of a builder retire when no live scheduler declares them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Declarer {
    /// A scheduler, which has registered with its blueprint's fingerprint.
    Builder {
        /// The global limit that the builder sets, if it sets one.
        max_active_jobs: Option<u32>,
        /// False when a running scheduler declares again, only to restore what other code has overwritten.
        is_starting: bool,
    },
    /// A call at run time.
    Caller,
}

impl dyn Store {
    /// Stores the whole blueprint or nothing, and returns the manifests' ids in the blueprint's order.
    pub async fn declare(
        &self,
        blueprint: &Blueprint,
        declarer: Declarer,
    ) -> Result<Vec<ManifestId>, Error> {
        let mut tx = self.locked(Lock::Schedule).await?;
        let mut ids = HashMap::new();
        for chunk in chunks(&blueprint.manifests, |manifest| manifest.fields.input.len()) {
            upsert(&mut tx, chunk, declarer != Declarer::Caller, &mut ids).await?;
        }
        let ordered: Vec<_> = blueprint
            .manifests
            .iter()
            .filter_map(|manifest| ids.get(&manifest.id).copied())
            .collect();
        groups::create(&mut tx, blueprint.groups.iter().map(|(name, _)| name.as_str())).await?;
        if let Declarer::Builder { max_active_jobs, is_starting } = declarer {
            retirement::record(&mut tx, blueprint.fingerprint(), &ordered, max_active_jobs).await?;
            groups::declare(&mut tx, blueprint, blueprint.digest(max_active_jobs), is_starting)
                .await?;
        } else {
            groups::change(&mut tx, blueprint).await?;
        }
        dependencies::link(&mut tx, blueprint, &mut ids).await?;
        if !matches!(declarer, Declarer::Builder { is_starting: false, .. }) {
            pruning::try_prune(&mut tx, blueprint).await?;
        }
        tx.commit().await?;
        Ok(ordered)
    }
}

/// Writes the definitions that are new or changed, and adds the id of every definition to `ids`.
async fn upsert(
    tx: &mut Session,
    definitions: &[Definition],
    by_builder: bool,
    ids: &mut HashMap<String, ManifestId>,
) -> Result<(), Error> {
    let (existing, now) = (existing(tx, definitions).await?, tx.now().await?);
    ids.extend(existing.iter().map(|(name, old)| (name.clone(), old.id)));
    let (mut revisions, mut changed) = (Vec::new(), Vec::new());
    for definition in definitions {
        let old = existing.get(&definition.id);
        let about = |error: Error| error.about(format_args!("manifest {:?}", definition.id));
        if let Some(revision) = revise(definition, old, by_builder, now).map_err(about)? {
            revisions.push(revision);
            changed.extend(old.map(|old| old.id));
        }
    }
    if !revisions.is_empty() {
        groups::create(tx, revisions.iter().map(|new| new.definition.fields.group.as_str()))
            .await?;
        ids.extend(write(tx, &revisions).await?);
        groups::move_jobs(tx, changed).await?;
    }
    Ok(())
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
        .column("limit_key", |new| new.definition.fields.limit_key.as_deref())
        .column("memo", |new| new.definition.fields.extras.as_deref())
        .column("kind", |new| new.definition.fields.kind.as_str())
        .column("schedule", |new| &*new.definition.fields.schedule)
        .column("set_name", |new| new.definition.fields.set_name.as_deref())
        .column("priority", |new| new.definition.fields.priority)
        .column("job_priority", |new| new.definition.fields.job_priority)
        .column("max_attempts", |new| new.definition.fields.max_attempts)
        .column("timeout", |new| new.definition.fields.timeout)
        .column("is_exempt", |new| new.definition.fields.is_exempt)
        .column("ignores_dead_letters", |new| new.definition.fields.ignores_dead_letters)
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
