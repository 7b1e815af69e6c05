//! Deletes what a declaration leaves out of its sets.

use std::collections::HashSet;

use super::steering;
use crate::error::StoreError;
use crate::manifest::blueprint::Blueprint;
use crate::model::ids::ManifestId;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;

/// Prunes, and only logs a failure, which does not undo the declaration. The next declaration prunes again.
pub(super) async fn try_prune(tx: &mut Session, blueprint: &Blueprint) -> Result<(), StoreError> {
    if blueprint.set_names.is_empty() && blueprint.prefixes.is_empty() {
        return Ok(());
    }
    tx.execute(sql("SAVEPOINT declared")).await?;
    if let Err(error) = prune(tx, blueprint).await {
        tracing::warn!(%error, "manifests were declared, but their sets could not be pruned");
        tx.execute(sql("ROLLBACK TO SAVEPOINT declared")).await?;
    }
    Ok(())
}

/// Deletes the unlisted manifests that are in the blueprint's sets or match its prefixes. It leaves those that a
/// builder declared, which retire instead once no live scheduler declares them.
async fn prune(tx: &mut Session, blueprint: &Blueprint) -> Result<(), StoreError> {
    let select =
        || sql("SELECT id, external_id FROM trax.manifest WHERE NOT is_declared AND {filter}");
    let by_set =
        blueprint.set_names.iter().map(|name| select().filter("set_name = ?", Some(name.as_str())));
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
    steering::delete(tx, &stale).await
}
